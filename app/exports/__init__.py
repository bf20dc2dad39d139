"""Stored signal and results as files in standard formats."""
