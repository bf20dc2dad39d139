"""Finds the breaths in the signal of a chest belt or of impedance pneumography."""

from app.signals.respiration._breaths import detect_breaths

__all__ = ["detect_breaths"]
