"""Fits the networks of the ECG engine."""
