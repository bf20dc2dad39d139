"""Finds the strips of a five-minute window that its averages would hide.

Not in Wang and others (2015), whose node sends a whole window or nothing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.signals._arrays import FloatArray, IntArray
from app.signals._intervals import running_median

_GROUP = 7  # Beats looked at together.
_MARGIN_S = 5
_HALF_QRS_S = 0.1
_SLIP_S = 0.047  # The detector may mark the R wave of one beat and the S wave of the next.
_EARLY = 0.8  # Of the interval before.
_LONG_S = 2.5
_EXERCISE_S, _SUSTAINED = 0.5, 121  # An interval, and the beats over which it is the median.
# Distances between shapes are one minus their correlation.
_UNLIKE = 0.25
_CHANGED = 0.05
_CLEAN = 0.02


def odd_strips(lead_mv: FloatArray, beats: IntArray, fs: int) -> list[tuple[int, int]]:
    """Whole seconds around two odd beats in seven, a long interval, or a change of QRS shape."""
    half = round(_HALF_QRS_S * fs)
    beats = beats[(beats >= half) & (beats < len(lead_mv) - half)]
    if len(beats) < _GROUP:
        return []
    shapes = _unit(np.nan_to_num(lead_mv[beats[:, None] + np.arange(-half, half + 1)]))
    usual, at = np.median(shapes, axis=0), np.arange(2 * half + 1)
    shifts = np.linspace(-_SLIP_S, _SLIP_S, 25) * fs
    distance = 1 - (shapes @ _unit(np.array([np.interp(at + s, at, usual) for s in shifts])).T).max(
        1
    )
    from_last = np.append(1, 1 - (shapes[1:] * shapes[:-1]).sum(axis=1))
    # In a noisy lead no two beats are alike, and only larger differences mean anything.
    slack = 10 * max(0, float(np.median(np.minimum(distance, from_last))) - _CLEAN)
    # Noise makes a beat unlike its neighbour too; a new rhythm does not.
    changed = (distance > _CHANGED + slack) & (from_last < distance / 2)
    rr_s = np.diff(beats, prepend=2 * beats[0] - beats[1]) / fs
    early = np.append(False, rr_s[1:] < _EARLY * rr_s[:-1])
    score = np.where(changed | (rr_s > _LONG_S), 2, early | (distance > _UNLIKE + slack))
    # In exercise every stride bends a beat. The watcher, which can tell, looks there alone.
    score[(running_median(rr_s, _SUSTAINED) < _EXERCISE_S) & (rr_s <= _LONG_S)] = 0
    groups = np.flatnonzero(sliding_window_view(score, _GROUP).sum(axis=1) >= 2)
    starts, ends = beats[groups] // fs - _MARGIN_S, beats[groups + _GROUP - 1] // fs + 1 + _MARGIN_S
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _unit(shapes: FloatArray) -> FloatArray:
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9))
