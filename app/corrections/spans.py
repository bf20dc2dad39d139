"""Sets of time, as rows of start and end that are in order and do not overlap."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import BoolArray, FloatArray

Spans = FloatArray
NONE: Spans = np.empty((0, 2))


class Timed(Protocol):
    @property
    def start_s(self) -> float: ...
    @property
    def end_s(self) -> float: ...


def of(items: Iterable[Timed], margin_s: float = 0) -> Spans:
    return joined([(each.start_s - margin_s, each.end_s + margin_s) for each in items])


def joined(pairs: ArrayLike, slack_s: float = 0) -> Spans:
    """The union of any pairs of start and end. Those at most `slack_s` apart become one."""
    rows = np.asarray(pairs, np.float64).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    if not len(rows):
        return NONE
    rows = rows[rows[:, 0].argsort()]
    reach = np.maximum.accumulate(rows[:, 1])
    apart = rows[1:, 0] > reach[:-1] + slack_s
    return np.column_stack((rows[np.r_[True, apart], 0], reach[np.r_[apart, True]]))


def either(*sets: Spans) -> Spans:
    return joined(np.concatenate(sets))


def both(a: Spans, b: Spans) -> Spans:
    edges = np.union1d(a, b)
    kept = inside(edges[:-1], a) & inside(edges[:-1], b)
    return joined(np.column_stack((edges[:-1], edges[1:]))[kept])


def less(a: Spans, b: Spans) -> Spans:
    return both(a, np.r_[-np.inf, b.ravel(), np.inf].reshape(-1, 2))


def length_s(a: Spans) -> float:
    return float(np.diff(a).sum())


def inside(times_s: ArrayLike, a: Spans) -> BoolArray:
    return np.asarray(a.ravel().searchsorted(times_s, "right") % 2 == 1)


def shared_s(starts_s: ArrayLike, ends_s: ArrayLike, a: Spans) -> FloatArray:
    """How much of each stretch lies in the set."""
    starts, ends = np.asarray(starts_s, np.float64), np.asarray(ends_s, np.float64)
    if not len(a):
        return np.zeros(starts.shape)
    so_far = np.r_[0, np.diff(a).cumsum().repeat(2)[:-1]]
    return np.asarray(np.interp(ends, a.ravel(), so_far) - np.interp(starts, a.ravel(), so_far))
