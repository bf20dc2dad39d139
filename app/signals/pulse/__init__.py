"""Arterial pulse waves: beats, their intervals, and transit between two sites (Okano 2019)."""

from app.signals.pulse._beats import detect_beats
from app.signals.pulse._transit import transit_times

__all__ = ["detect_beats", "transit_times"]
