"""Finds where a strap is losing contact, and so misses some beats and invents others.

Such intervals are in more disorder than AF or any pattern of early beats. The thresholds were set
on every second record of mitdb, svdb, afdb and nsrdb. `benchmarks/strap_contact.py` scores
the rest.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, percentile_filter, uniform_filter1d

from app.signals._arrays import BoolArray, FloatArray

_AROUND = 25
"""Intervals."""
_LONGEST_PATTERN = 6
_LARGEST_STEP = 0.7
"""A doubling, so that a few pauses do not outweigh the order around them."""
_SURE, _LIKELY, _DOUBTFUL = 0.42, 0.28, 0.15
_TWO_MISSED = 2.8
"""Times a short interval nearby."""
_LEAST_LONG = 3


def garbled(rr_s: FloatArray) -> BoolArray:
    """Which of these positive intervals lie in a stretch that no heart would give."""
    if len(rr_s) < _AROUND:
        return np.zeros(len(rr_s), bool)
    level = np.log(rr_s)
    earlier = np.pad(level, (_LONGEST_PATTERN, 0), "reflect")
    steps = [level - earlier[n : n + len(level)] for n in range(_LONGEST_PATTERN)]
    # By the lag that fits best, so that bigeminy and regular block count as order.
    disorder = uniform_filter1d(np.abs(steps).clip(max=_LARGEST_STEP), _AROUND).min(axis=0)
    long = rr_s > _TWO_MISSED * percentile_filter(rr_s, 30, _AROUND)
    many_long = np.convolve(long, np.ones(_AROUND), "same") >= _LEAST_LONG
    sure = disorder > np.where(many_long, _LIKELY, _SURE)
    return np.asarray(maximum_filter1d(sure, 2 * _AROUND + 1) & (disorder > _DOUBTFUL))
