"""Whether the electrodes are on: a constant or railed signal says nothing about the heart."""

import math
from dataclasses import dataclass

import numpy as np

from app.signals._arrays import FloatArray, IntArray, compiled

_FLAT_S = 2.0
_RAIL_MV = 4.0
_LEAP_MV = 1.0
_HALF_MAINS_S = 0.009
_DITHER_MV = 0.021
_RAIL_TO_RAIL_MV = 2.0


@dataclass(frozen=True)
class Contact:
    off: IntArray
    """Rows of (first, one past the last) sample of each stretch with the lead off."""
    held_s: FloatArray
    """For each second: how much of it is not missing."""
    off_s: FloatArray
    buzz_mv: FloatArray
    """Its mean change over half a period of the mains: hum, which the band no longer shows."""
    leaps_s: IntArray
    """The seconds in which the baseline leapt, as it does when the amplifier is overloaded."""


def check(x: FloatArray, fs: float) -> Contact:
    edges = np.minimum(np.ceil(np.arange(math.ceil(len(x) / fs) + 1) * fs), len(x)).astype(np.int64)
    seconds = np.zeros((4, len(edges) - 1))
    off = np.zeros(len(x) + 2, np.bool_)
    if _scan(x, edges, int(_FLAT_S * fs), round(_HALF_MAINS_S * fs), seconds, off[1:-1]):
        spans = np.flatnonzero(off[1:] != off[:-1]).reshape(-1, 2)
    else:
        spans = np.empty((0, 2), np.int64)
    sizes = np.maximum(np.diff(edges), 1)
    lengths_s = np.minimum(len(x) / fs - np.arange(len(sizes)), 1)
    held_s, off_s = seconds[:2] * (lengths_s / sizes)
    buzz_mv, level_mv = seconds[2], np.where(held_s > 0, seconds[3], np.nan)
    leaps_s = np.flatnonzero(np.abs(np.diff(level_mv)) > _LEAP_MV) + 1
    return Contact(spans, held_s, off_s, buzz_mv, leaps_s)


@compiled()
def _scan(
    x: FloatArray, edges: IntArray, least_flat: int, lag: int, seconds: FloatArray, off: np.ndarray
) -> int:
    """Fills in each second's samples held and off, its buzz and mean; says whether any is off."""
    level, since, count, marked = math.nan, 0, 0, 0
    for second in range(len(edges) - 1):
        first, last = edges[second], edges[second + 1]
        low, high, total, buzz, held = math.inf, -math.inf, 0.0, 0.0, 0
        for i in range(first, last):
            if not math.isfinite(x[i]):
                continue
            change = abs(x[i] - x[max(i - lag, 0)])
            total, buzz, held = total + x[i], buzz + (change if change < math.inf else 0), held + 1
            low, high = min(low, x[i]), max(high, x[i])
            if x[i] != level:
                level, since, count = x[i], i, 0
            count += 1
            if count >= least_flat:
                for k in range(since, i + 1):
                    off[k] = True
                since, marked = i + 1, 1
        if not held:
            continue
        seconds[0, second], seconds[2, second], seconds[3, second] = held, buzz / held, total / held
        railed = high - low < _DITHER_MV and abs(high) > _RAIL_MV and 2 * held >= least_flat - 2
        if high - low > _RAIL_TO_RAIL_MV:
            at_low, at_high = 0, 0
            for i in range(first, last):
                at_low += x[i] == low
                at_high += x[i] == high
            railed = at_low + at_high > 0.8 * held and min(at_low, at_high) > 0.1 * held
        if railed:
            marked = 1
            for i in range(first, last):
                off[i] = True
    if marked:
        for second in range(len(edges) - 1):
            for i in range(edges[second], edges[second + 1]):
                seconds[1, second] += off[i] and math.isfinite(x[i])
    return marked
