"""A breathing signal's usable stretches, at the sample rate that the detectors work at."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import Stretch, runs

_FLAT_S = 6.0
"""Monitors clip deep breaths for up to about 4 s, and those still count."""
_BRIDGE_S = 0.5
_LEAST_S = 5.0
_WORK_HZ = 20.0


def off(x: FloatArray, fs: float) -> BoolArray:
    """Samples of a flat or railed line. Missing samples do not interrupt one."""
    held = np.flatnonzero(np.isfinite(x))
    same = runs(np.diff(x[held]) == 0)
    mask = np.zeros(len(x), bool)
    for first, last in same[same[:, 1] - same[:, 0] >= _FLAT_S * fs - 1]:
        mask[held[first : last + 1]] = True
    return mask


def stretches(x: FloatArray, fs: float) -> Iterator[Stretch]:
    """Split at gaps and flat lines, and averaged down to 20–40 Hz. Short gaps are bridged.

    All stretches are scaled alike, by the range of `x`.
    """
    missing = ~np.isfinite(x)
    usable = ~missing & ~off(x, fs)
    for first, last in runs(missing):
        if last - first <= _BRIDGE_S * fs and first > 0 and last < len(x):
            usable[first:last] = usable[first - 1] and usable[last]
    scale = (np.ptp(x[~missing]) if usable.any() else 0.0) or 1.0
    step = max(1, int(fs / _WORK_HZ))
    for first, last in runs(usable):
        if last - first < _LEAST_S * fs:
            continue
        piece, known = x[first:last], ~missing[first:last]
        if not known.all():
            piece = np.interp(np.arange(len(piece)), np.flatnonzero(known), piece[known])
        # Unlike a plain mean of each block, a triangle keeps mains hum from folding into breaths.
        piece = piece - piece[0]
        if step > 1:
            triangle = np.convolve(np.ones(step), np.ones(step)) / step**2
            padded = np.pad(piece, (step, step - 1), mode="reflect")[1:]
            piece = sliding_window_view(padded, len(triangle))[::step] @ triangle
        yield Stretch(piece / scale, fs / step, first / fs)


@lru_cache(maxsize=128)
def _sections(order: int, hz: float, fs: float) -> FloatArray:
    return np.asarray(signal.butter(order, min(hz, 0.45 * fs), fs=fs, output="sos"))


def low_pass(x: FloatArray, fs: float, hz: float, order: int = 4) -> FloatArray:
    """Butterworth, run both ways so that nothing is delayed."""
    pad = min(len(x) - 1, round(3 * fs / hz))
    return np.asarray(signal.sosfiltfilt(_sections(order, hz, fs), x, padtype="even", padlen=pad))
