"""Sorts beats by shape, so that a reviewer can judge thousands at a glance."""

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import FloatArray, IntArray
from app.signals.rhythm import known_beats

Rows = NDArray[np.float32]

WIDTH = known_beats.SHAPE_POINTS
ODD = 0
"""The shape of a beat that is like no other."""
MOST = 300
# Distances, on the engine's scale: 0 between equal shapes and 1 between unrelated ones.
_TIGHT, _LOOSE = 0.06, 0.2
_LEAST_BEATS = 3
_SAMPLE = 1200
_AT_ONCE = 8192
_OF_P, _OF_T = 0.3, 0.6
"""The weights of the waves around the QRS complex, which change with the rate too."""


def describe(x: FloatArray, fs: float, times_s: FloatArray) -> Rows:
    """A row for each beat of one lead, sampled around the middle of its QRS as the engine does."""
    before, qrs, after = known_beats.waves(x, fs, times_s)
    return np.hstack((_OF_P * before, qrs, _OF_T * after), dtype=np.float32)


def sort(beats: Rows, templates: Rows) -> tuple[IntArray, Rows]:
    """Each beat's shape, from 1, and the templates with any new ones after the given."""
    waiting = beats[_nearest(beats, templates)[1] > _TIGHT]
    while len(waiting) and len(templates) < MOST:
        sample = waiting[np.unique(np.linspace(0, len(waiting) - 1, _SAMPLE).astype(int))]
        if not len(found := _commonest(sample, MOST - len(templates))):
            break
        templates = np.vstack((templates, found))
        if len(sample) == len(waiting):
            break
        before, waiting = len(waiting), waiting[_nearest(waiting, found)[1] > _TIGHT]
        if len(waiting) == before:
            break
    shape, distance = _nearest(beats, templates)
    return np.where(distance <= _LOOSE, shape + 1, ODD), templates


def _commonest(sample: Rows, most: int) -> Rows:
    """The mean of the beat with most look-alikes and of those; then the same among the rest."""
    alike = _distances(sample, sample) <= _TIGHT
    counts, free = alike.sum(axis=1), np.ones(len(sample), bool)
    found: list[Rows] = []
    while (
        len(found) < most and counts[best := (counts * free).argmax()] * free[best] >= _LEAST_BEATS
    ):
        found.append(sample[alike[best] & free].mean(axis=0))
        taken = free & (alike[best] | (_distances(sample, found[-1][None])[:, 0] <= _TIGHT))
        counts -= alike[taken].sum(axis=0)
        free &= ~taken
    return np.array(found, np.float32).reshape(-1, WIDTH)


def _nearest(beats: Rows, templates: Rows) -> tuple[IntArray, FloatArray]:
    shape, distance = np.zeros(len(beats), np.int64), np.full(len(beats), np.inf)
    for first in range(0, len(beats) if len(templates) else 0, _AT_ONCE):
        own = slice(first, first + _AT_ONCE)
        apart = _distances(beats[own], templates)
        shape[own], distance[own] = apart.argmin(axis=1), apart.min(axis=1)
    return shape, distance


def _distances(a: Rows, b: Rows) -> Rows:
    """The engine's distance between every row of `a` and every row of `b`."""
    aa, bb = (a * a).sum(axis=1)[:, None] + 1e-12, (b * b).sum(axis=1) + 1e-12
    return np.asarray(1 - a @ b.T / (0.6 * np.sqrt(aa * bb) + 0.2 * (aa + bb)))
