"""Stored signal and what was measured from it."""
