"""Extreme heart rates, by the criteria of the PhysioNet Challenge 2015."""

from collections.abc import Iterator

import numpy as np

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs
from app.signals.rhythm._episode import Episode, Kind

_SLOW_BPM, _SLOW_BEATS = 40, 5
_FAST_BPM, _FAST_BEATS = 140, 17


def extremes(times_s: FloatArray, rr_s: FloatArray, clean: BoolArray) -> Iterator[Episode]:
    """Bradycardia and tachycardia. `rr_s` ends at each beat, and is NaN where unknown.

    The mean rate decides, so that an early beat hides no slow rhythm and fast AF counts too.
    """
    slow, fast = rr_s > 60 / _SLOW_BPM, rr_s < 60 / _FAST_BPM
    if slow.sum() >= 2 and len(rr_s) >= _SLOW_BEATS:
        count = _SLOW_BEATS - 1
        found = _sums(np.where(clean, rr_s, np.nan), count) > count * 60 / _SLOW_BPM
        # One long interval among ordinary ones is a pause.
        found &= _sums(slow, count) >= 2
        yield from _spans(Kind.BRADYCARDIA, times_s, found, count, slow)
    if fast.sum() >= 4 and len(rr_s) >= _FAST_BEATS:
        count = _FAST_BEATS - 1
        found = _sums(rr_s, count) < count * 60 / _FAST_BPM
        found &= _sums(clean, count) >= 0.5 * count
        yield from _spans(Kind.TACHYCARDIA, times_s, found, count, fast)


def _sums(values: np.ndarray, count: int) -> FloatArray:
    return np.convolve(values, np.ones(count), "valid")


def _spans(
    kind: Kind, times_s: FloatArray, found: BoolArray, count: int, extreme: BoolArray
) -> Iterator[Episode]:
    """From the first extreme interval to the last, in each run of groups that were `found`."""
    for first, last in runs(np.convolve(found, np.ones(count)) > 0).tolist():
        own = first + np.flatnonzero(extreme[first:last])
        yield Episode(kind, float(times_s[own[0] - 1]), float(times_s[own[-1]]))
