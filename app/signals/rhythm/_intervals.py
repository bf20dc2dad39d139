"""The intervals between beats, where signal is missing or beats may have been missed."""

import numpy as np

from app.signals._arrays import BoolArray, FloatArray
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._episode import Episode, covered
from app.signals.rhythm._stops import PAUSE_S

_SHORT_GAP_S = 0.3
_NEIGHBOURS = 8
_LONG, _DOUBLE = 1.3, 0.15
"""An interval against the longer ones near it; and how far from two usual ones it may be."""


def between(
    times_s: FloatArray, missing: BoolArray, unsound: BoolArray, stops: list[Episode]
) -> tuple[FloatArray, BoolArray]:
    """The interval that ends at each beat, NaN if not known, and whether it has no gap in it.

    A short gap hides one beat at most, and the intervals nearby show whether it did. Without that,
    a link that drops a packet every few seconds would hide every slow or fast rhythm.
    """
    apart_s = np.diff(times_s, prepend=np.nan)
    lost_s = np.diff(np.flatnonzero(missing).searchsorted(times_s * RATE_HZ), prepend=0) / RATE_HZ
    # A long interval that is not still holds beats that were missed.
    missed = (apart_s >= PAUSE_S) & ~covered(times_s - np.nan_to_num(apart_s) / 2, stops)
    apart_s[unsound | missed | (lost_s > _SHORT_GAP_S)] = np.nan
    rr_s = np.where(lost_s > 0, np.nan, apart_s)
    for k in np.flatnonzero((lost_s > 0) & (apart_s < PAUSE_S)).tolist():
        near = apart_s[max(k - _NEIGHBOURS, 0) : k + _NEIGHBOURS + 1]
        near = np.sort(near[np.isfinite(near)])
        if len(near) < _NEIGHBOURS:
            continue
        if apart_s[k] < _LONG * near[2 * len(near) // 3]:
            rr_s[k] = apart_s[k]
        elif abs(apart_s[k] / (2 * near[len(near) // 2]) - 1) < _DOUBLE:
            rr_s[k] = apart_s[k] / 2
    return rr_s, lost_s == 0
