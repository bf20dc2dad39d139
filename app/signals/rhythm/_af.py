"""Atrial fibrillation: intervals without order and, where there is a signal, no P wave."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs
from app.signals.rhythm import _network
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._episode import Episode, Kind

LEAST_S = 30.0
WINDOW = 32
"""Intervals that the network sees at once."""
_HOP = 4
_LAGS = 12
_RR_RANGE_S = (0.15, 3.0)
_LONGEST_HOLE_S = 15.0
_SWITCH_COST = 14.0
_LEANING = 1.0
"""Log odds added for AF: in training, look-alikes are made far commoner than they are in life."""
_LEAST_UNEVENNESS = 0.04
"""Mean change from one interval to the next. The network has seen few very fast, even rhythms."""
_BEFORE_QRS_S = np.arange(-17, -3) / RATE_HZ


def find(
    times_s: FloatArray,
    trusted: BoolArray | None = None,
    against: Callable[[], FloatArray] | None = None,
    least_s: float = LEAST_S,
) -> list[Episode]:
    """`trusted` has one entry for each interval, and `against` gives log odds for each beat."""
    rr_s = np.diff(times_s)
    usable = (rr_s > _RR_RANGE_S[0]) & (rr_s < _RR_RANGE_S[1])
    kept = np.flatnonzero(usable if trusted is None else usable & trusted)
    holes = np.flatnonzero(times_s[kept[1:]] - times_s[kept[:-1] + 1] > _LONGEST_HOLE_S) + 1
    found, doubts = [], None
    for low, high in pairwise((0, *holes, len(kept))):
        piece = kept[low:high]
        if len(piece) < WINDOW:
            continue
        odds = _network.load("intervals").run(features(rr_s[piece]), _HOP)[:, 0] + _LEANING
        steps = np.abs(np.diff(np.log(rr_s[piece])))
        unevenness = np.convolve(steps, np.ones(WINDOW - 1), "valid")[::_HOP] / (WINDOW - 1)
        odds[unevenness[: len(odds)] < _LEAST_UNEVENNESS] = -5
        if odds.max() <= 0:
            continue
        # Each window speaks for the intervals in its middle; the outer two also for the ends.
        edges = np.arange(len(odds) + 1) * _HOP + (WINDOW - _HOP) // 2
        edges[0], edges[-1] = 0, len(piece)
        if against is not None:
            doubts = against() if doubts is None else doubts
            odds -= doubts[piece[edges[:-1] + _HOP // 2] + 1]
        for first, last in edges[runs(_likeliest(odds.clip(-5, 5)))]:
            start_s, end_s = float(times_s[piece[first]]), float(times_s[piece[last - 1] + 1])
            if end_s - start_s >= least_s:
                found.append(Episode(Kind.AF, start_s, end_s))
    return found


def features(rr_s: FloatArray) -> _network.Tensor:
    """For each interval: its length, its change, and how well earlier intervals predict it."""
    level = np.log(rr_s)
    padded = np.concatenate((level[_LAGS + 2 : 0 : -1], level))
    now = np.arange(_LAGS, len(padded))
    apart = np.abs(padded[now] - padded[now - np.arange(1, _LAGS + 1)[:, None]])
    pairs = apart[:, 2:] + apart[:, 1:-1]
    out = np.ones((len(level), 8), np.float32)
    out[:, 1] = 2 * (level + 0.3)
    out[:, 2] = np.tanh(4 * (level - padded[_LAGS + 1 : -1]))
    out[:, 3:6] = apart[:3, 2:].T
    out[:, 6] = pairs.min(axis=0)
    out[:, 7] = (pairs + apart[:, :-2]).min(axis=0)
    out[:, 3:] = np.log(out[:, 3:] + 0.015) + 2.5
    return out


def p_wave_odds(band: FloatArray, times_s: FloatArray, ventricular: BoolArray) -> FloatArray:
    """Log odds against AF at each beat. Noise can hide a P wave, so its absence says nothing.

    P waves count double among ventricular beats, which explain the disorder of the intervals.
    """
    likeness = _p_wave_likeness(band, times_s, ~ventricular)
    known = np.isfinite(likeness)
    total, count, wide = (
        np.convolve(series, np.ones(WINDOW), "same")
        for series in (np.where(known, likeness, 0), known, ventricular)
    )
    seen = np.interp(total / (count + 1), (0.35, 0.7), (0, 1))
    return np.asarray(seen * np.interp(wide, (0, 4), (4, 8)))


def _p_wave_likeness(band: FloatArray, times_s: FloatArray, narrow: BoolArray) -> FloatArray:
    """How well the 0.2 s before each QRS correlates with that of the beats around it.

    NaN for a ventricular beat, and for one so early that the last T wave lies there.
    """
    likeness = np.full(len(times_s), np.nan)
    chosen = np.flatnonzero(narrow & (np.diff(times_s, prepend=np.inf) > 0.55))
    at = (times_s[chosen, None] + _BEFORE_QRS_S) * RATE_HZ
    waves = np.diff(np.nan_to_num(np.interp(at, np.arange(len(band)), band)), axis=1)
    waves -= waves.mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-12
    sums = np.cumsum(np.vstack((np.zeros(waves.shape[1]), waves)), axis=0)
    index = np.arange(len(chosen))
    others = sums[np.minimum(index + 7, len(chosen))] - sums[np.maximum(index - 6, 0)] - waves
    likeness[chosen] = (waves * others).sum(axis=1) / (np.linalg.norm(others, axis=1) + 1e-12)
    return likeness


def _likeliest(odds: FloatArray) -> BoolArray:
    """The Viterbi path of two states, when a change of rhythm costs `_SWITCH_COST`."""
    lead, leads = 0.0, []
    for value in odds.tolist():
        lead = min(max(lead, -_SWITCH_COST), _SWITCH_COST) + value
        leads.append(lead)
    state, path = lead > 0, []
    for lead in reversed(leads):
        state = lead > (-_SWITCH_COST if state else _SWITCH_COST)
        path.append(state)
    return np.array(path[::-1])
