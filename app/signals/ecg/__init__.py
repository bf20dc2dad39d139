"""Finds the heartbeats in one lead of ECG."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg import _auto, _garment, _mwqrs
from app.signals.ecg._lead import as_lead, check_rate

__all__ = ["detect_beats"]

_METHODS: dict[str, Callable[[FloatArray, float], IntArray]] = {
    "auto": _auto.detect,
    "mwqrs": _mwqrs.detect,
    "garment": _garment.detect,
}


def detect_beats(x: ArrayLike, fs: float, method: str = "auto") -> IntArray:
    """Sample indices of the R peaks in `x`: millivolts at `fs` hertz, NaN where missing.

    `auto` is our own detector, `mwqrs` that of Wang and others (2015), and `garment` that of
    Dosinas and others (2017). Empty, flat or missing signal has no beats.
    """
    if method not in _METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(_METHODS)}")
    check_rate(fs)
    return _METHODS[method](as_lead(x), float(fs))
