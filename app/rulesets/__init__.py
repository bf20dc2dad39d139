"""Versions of the patterns, limits for one patient, and matching."""
