"""Heart rate from a PVDF contact sensor on the chest or the wrist (Lee and Yang 2017)."""

from app.signals.pvdf._rate import heart_rate
from app.signals.pvdf._templates import Templates

__all__ = ["Templates", "heart_rate"]
