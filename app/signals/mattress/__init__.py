"""Heart and breathing rate from sensors under a mattress (Peng and others 2019)."""

from app.signals.mattress._vitals import Vitals, vitals

__all__ = ["Vitals", "vitals"]
