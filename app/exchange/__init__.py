"""Recordings in from files, and standard formats out."""
