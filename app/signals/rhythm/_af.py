"""Atrial fibrillation: intervals without order and, where there is a signal, no P wave."""

from itertools import pairwise

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, compiled
from app.signals._stretches import runs
from app.signals.rhythm import _network
from app.signals.rhythm._episode import Episode, Kind
from app.signals.rhythm._network import Tensor
from app.signals.rhythm._sequence import likeliest

LEAST_S = 30.0
FEATURES = 8
HOP = 4
"""Intervals for each opinion of the network."""
_FEWEST = 16
_LAGS = 12
_RR_RANGE_S = (0.15, 3.0)
_LONGEST_HOLE_S = 15.0
_SWITCH_COST = 50.0
_SURE = 5.0
_LEANING = 1.5
"""Log odds added for AF from intervals: in training, look-alikes are far commoner than in life."""
_OF_INTERVALS, _SIGNAL_LEANING = 0.3, 0.4
_EDGE_S = 3.0


def find(
    times_s: FloatArray,
    trusted: BoolArray | None = None,
    shown: FloatArray | None = None,
    held_s: tuple[float, float] | None = None,
    least_s: float = LEAST_S,
) -> list[Episode]:
    """`trusted` has one entry for each interval, and `shown` the signal's log odds at each beat.

    `held_s` is where the signal starts and ends. AF that is going on there reaches that far, so
    that a watch's strip of 30 s can be AF although its first and last beats are closer than that.
    """
    rr_s = np.diff(times_s)
    usable = (rr_s > _RR_RANGE_S[0]) & (rr_s < _RR_RANGE_S[1])
    kept = np.flatnonzero(usable if trusted is None else usable & trusted)
    holes = np.flatnonzero(times_s[kept[1:]] - times_s[kept[:-1] + 1] > _LONGEST_HOLE_S) + 1
    found = []
    for low, high in pairwise((0, *holes, len(kept))):
        piece = kept[low:high]
        if len(piece) < _FEWEST:
            continue
        if shown is None:
            odds = judge(rr_s[piece]) + _LEANING
        elif shown[piece + 1].max() > -_OF_INTERVALS * _SURE:
            odds = _OF_INTERVALS * judge(rr_s[piece]) + shown[piece + 1] + _SIGNAL_LEANING
        else:
            continue
        for first, last in runs(likeliest(odds.clip(-_SURE, _SURE), _SWITCH_COST, _SWITCH_COST)):
            start_s, end_s = float(times_s[piece[first]]), float(times_s[piece[last - 1] + 1])
            if held_s is not None:
                reach_s = max(_EDGE_S, 0.25 * (end_s - start_s) * (last - first == len(piece)))
                reach_s = min(reach_s, _LONGEST_HOLE_S / 2)
                start_s = held_s[0] if start_s < held_s[0] + reach_s else start_s
                end_s = held_s[1] if end_s > held_s[1] - reach_s else end_s
            # A strip sold as 30 s may be a few samples short.
            if end_s - start_s >= least_s - (0.5 if (start_s, end_s) == held_s else 0):
                found.append(Episode(Kind.AF, start_s, end_s))
    return found


def judge(rr_s: FloatArray) -> FloatArray:
    """Log odds of AF at each interval, from the 35 or so on either side."""
    x = np.zeros((len(rr_s) + -len(rr_s) % HOP, FEATURES), np.float32)
    x[-len(rr_s) :] = features(rr_s)
    odds = _network.run(_network.load("intervals")["intervals"], x)[:, 0]
    return np.repeat(odds, HOP)[-len(rr_s) :].astype(np.float64).clip(-_SURE, _SURE)


@compiled(fastmath=True)
def features(rr_s: FloatArray) -> Tensor:
    """For each interval: its length, its change, and how well earlier intervals predict it."""
    level = np.log(rr_s)
    out = np.ones((len(level), FEATURES), np.float32)
    apart = np.zeros((3, _LAGS))
    for k in range(len(level)):
        pair = triple = 9.0
        for lag in range(_LAGS):
            apart[2, lag], apart[1, lag] = apart[1, lag], apart[0, lag]
            # At the start, later intervals stand in for the earlier ones.
            other = k - lag - 1 if k > lag else min(lag + 1, len(level) - 1)
            apart[0, lag] = abs(level[k] - level[other])
            pair = min(pair, apart[0, lag] + apart[1, lag])
            triple = min(triple, apart[0, lag] + apart[1, lag] + apart[2, lag])
        out[k, 1] = 2 * (level[k] + 0.3)
        out[k, 2] = np.tanh(4 * (level[k] - level[max(k - 1, 0)]))
        for column, value in enumerate((apart[0, 0], apart[0, 1], apart[0, 2], pair, triple)):
            out[k, 3 + column] = np.log(value + 0.015) + 2.5
    return out
