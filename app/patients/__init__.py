"""Patients, care teams and notes."""
