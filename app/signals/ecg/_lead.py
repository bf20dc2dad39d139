"""Checks one lead of ECG and its sample rate, and bridges its gaps for filters."""

import math

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray

_LOWEST_RATE_HZ = 90.0  # 100 Hz, with room for a rate worked out from rough time stamps


def check_rate(fs: float) -> None:
    if not (math.isfinite(fs) and fs >= _LOWEST_RATE_HZ):
        raise ValueError(
            f"a sample rate of {fs:g} Hz cannot hold an ECG: finding beats needs 100 Hz or more"
        )


def as_lead(x: ArrayLike) -> FloatArray:
    """`x` as the one kind of array that the compiled loops are built for."""
    if np.ma.isMaskedArray(x):
        x = np.ma.filled(np.ma.asarray(x, np.float64), np.nan)
    lead = np.asarray(x, np.float64)
    if lead.ndim == 2 and 1 in lead.shape:
        lead = lead.reshape(-1)
    if lead.ndim != 1:
        raise ValueError(f"an ECG lead is one row of samples, not an array of shape {lead.shape}")
    # A read-only view needs no copy, and spares numba a second signature for writable arrays.
    lead = np.ascontiguousarray(lead).view()
    lead.flags.writeable = False
    return lead


def hold_gaps(x: FloatArray, before: float) -> FloatArray:
    """Each missing sample takes the last value held, which is `before` at the start."""
    held = np.isfinite(x)
    if held.all():
        return x
    last = np.maximum.accumulate(np.where(held, np.arange(x.size), -1))
    return np.where(last < 0, before, x[last])
