"""Blood-flow speed from the Doppler shift of a continuous ultrasound beam (Okano 2019)."""

from app.signals.doppler._velocity import velocity

__all__ = ["velocity"]
