"""Checks one lead of ECG and its sample rate, and bridges its gaps for filters."""

import math

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray, compiled

BRIDGED_S = 0.04
"""A shorter gap is drawn through; after a longer one the signal starts afresh."""
LARGEST = 1e12
"""A larger sample is no measurement in any unit, and counts as missing."""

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


class GapBridge:
    """Makes a signal with gaps fit for filters, chunk after chunk, starting from 0.

    A gap is held level. After a long one the signal goes on from that level, so that a baseline
    that moved meanwhile is no step.
    """

    def __init__(self, fs: float) -> None:
        self._bridged = BRIDGED_S * fs
        self._state = np.array([0.0, 0.0, np.inf])

    def __call__(self, chunk: FloatArray) -> FloatArray:
        return _bridge(chunk, self._bridged, self._state)


@compiled()
def _bridge(x: FloatArray, bridged: float, state: FloatArray) -> FloatArray:
    level, offset, missing = state[0], state[1], state[2]
    result = np.empty(x.size)
    for i in range(x.size):
        if abs(x[i]) < LARGEST:
            if missing > bridged:
                offset = x[i] - level
            level, missing = x[i] - offset, 0
        else:
            missing += 1
        result[i] = level
    state[0], state[1], state[2] = level, offset, missing
    return result
