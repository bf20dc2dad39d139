"""Compares each beat's shape with the wearer's usual beat, and times it below one sample."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.signals._arrays import BoolArray, FloatArray, IntArray, compiled
from app.signals._intervals import Timing

ALIKE = 0.1
"""Distances are 0 between equal shapes and 1 between unrelated ones."""

_GRID_HZ = 100
_SHAPE_STEPS = np.arange(-11, 16)
_SLACK = 7  # steps by which a beat may be marked on another wave of its complex
_SMOOTHING_S = 0.009  # a Gaussian's width; it leaves 2 % of mains hum
_PEAK_REACH_S = 0.025
_WIDER, _FAST_S = 1.25, 0.55
_GROUP, _AROUND = 120, 60  # beats compared at a time, and with how many more on either side


class Likeness(NamedTuple):
    """One entry for each beat; NaN where samples are missing from it."""

    distance: FloatArray
    """From the usual beat."""
    width: FloatArray
    """Against the usual beat's."""
    twin: FloatArray
    """The distance from the most alike of the other beats."""
    previous: FloatArray
    """The distance from the beat before."""
    shift_s: FloatArray
    """Moves a usual beat that was marked on another wave to the usual one."""


def refine(x: FloatArray, fs: float, at: IntArray) -> FloatArray:
    """The top of each smoothed complex, which noise and notches move less than the top sample."""
    step = max(round(fs / 250), 1)
    reach = round(_PEAK_REACH_S * fs / step)
    around = _smoothed(x, fs, at.astype(np.float64), np.arange(-reach, reach + 1.0) * step)
    around *= np.sign(2 * around[:, reach] - around[:, 0] - around[:, -1])[:, None]
    return at + (_vertex(around) - reach) * step


def compare(x: FloatArray, fs: float, positions: FloatArray, timing: Timing) -> Likeness:
    """The usual beat is the commonest shape nearby, favouring narrow, slow and punctual ones."""
    weight = np.where(timing.broken, 0.5, np.minimum(timing.rr_ms / 1000, 1.2)) ** 2
    weight[timing.early] *= 0.2
    steps = np.arange(_SHAPE_STEPS[0] - _SLACK, _SHAPE_STEPS[-1] + _SLACK + 1)
    wide = _smoothed(x, fs, positions, steps * (fs / _GRID_HZ))
    shapes = _levelled(wide[:, _SLACK:-_SLACK])
    steepness = np.diff(shapes, axis=1).var(axis=1)
    whole = np.flatnonzero(steepness > 0)
    wide, shapes, weight = wide[whole], shapes[whole], weight[whole]
    width = np.sqrt(shapes.var(axis=1) / steepness[whole])
    result = np.full((len(Likeness._fields), positions.size), np.nan)
    usual, usual_width = np.empty(0), np.inf
    for start in range(0, whole.size, _GROUP):
        first = max(min(start - _AROUND, whole.size - _GROUP - 2 * _AROUND), 0)
        near, own = slice(first, first + _GROUP + 2 * _AROUND), slice(start, start + _GROUP)
        apart = _distances(shapes[near], shapes[near])
        kinship = np.einsum("ij,j", np.maximum(1 - apart / (2 * ALIKE), 0), weight[near])
        kin = apart[np.argmax(kinship / width[near] ** 2)] < ALIKE
        kin_width = float(np.median(width[near][kin]))
        # A fast run of wide beats never becomes usual, however long it lasts.
        if kin_width < _WIDER * usual_width or np.median(weight[near][kin]) > _FAST_S**2:
            usual, usual_width = shapes[near][kin].mean(axis=0), kin_width
        distance, shift_s = _aligned(wide[own], shapes[own], usual, ~timing.early[whole[own]])
        np.fill_diagonal(apart, np.inf)
        rows = slice(start - first, start - first + _GROUP)
        result[:, whole[own]] = Likeness(
            distance,
            width[own] / usual_width,
            apart[rows].min(axis=1),
            np.r_[np.inf, apart.diagonal(-1)][rows],
            shift_s,
        )
    return Likeness(*result)


def _aligned(
    wide: FloatArray, shapes: FloatArray, usual: FloatArray, movable: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Each shape's distance from the usual one, after a shift if that makes them alike."""
    distance = _distances(shapes, usual[None])[:, 0]
    shift_s = np.zeros(distance.size)
    odd = np.flatnonzero((distance > ALIKE) & movable)
    shifted = _levelled(sliding_window_view(wide[odd], usual.size, axis=1).reshape(-1, usual.size))
    tried = _distances(shifted, usual[None]).reshape(odd.size, 2 * _SLACK + 1)
    better = tried.min(axis=1) < np.minimum(distance[odd] / 2, 2 * ALIKE)
    distance[odd[better]] = tried[better].min(axis=1)
    shift_s[odd[better]] = (_vertex(-tried[better]) - _SLACK) / _GRID_HZ
    return distance, shift_s


def _levelled(shapes: FloatArray) -> FloatArray:
    """Without the baseline's level and tilt."""
    ramp = _SHAPE_STEPS - _SHAPE_STEPS.mean()
    shapes = shapes - shapes[:, :1]
    tilt = np.outer(np.einsum("ij,j", shapes, ramp) / (ramp @ ramp), ramp)
    levelled: FloatArray = shapes - shapes.mean(axis=1, keepdims=True) - tilt
    return levelled


def _distances(a: FloatArray, b: FloatArray) -> FloatArray:
    """One less the correlation, and a little more for a difference in size."""
    a_size, b_size = np.linalg.norm(a, axis=1)[:, None], np.linalg.norm(b, axis=1)
    scale = 0.6 * a_size * b_size + 0.2 * (a_size**2 + b_size**2)
    distances: FloatArray = 1 - np.einsum("ik,kj->ij", a, np.ascontiguousarray(b.T)) / scale
    return distances


def _vertex(rows: FloatArray) -> FloatArray:
    """The fractional column of each row's maximum; the middle one if it has none inside."""
    top = np.clip(rows.argmax(axis=1), 1, rows.shape[1] - 2)
    before, middle, after = (rows[np.arange(top.size), top + side] for side in (-1, 0, 1))
    with np.errstate(all="ignore"):
        shift = (before - after) / (2 * (before - 2 * middle + after))
    return np.asarray(np.where(np.abs(shift) <= 1, top + shift, rows.shape[1] // 2))


def _smoothed(x: FloatArray, fs: float, centres: FloatArray, offsets: FloatArray) -> FloatArray:
    """A row for each centre: the smoothed signal at each offset from it, both in samples."""
    half = round(3 * _SMOOTHING_S * fs)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / (_SMOOTHING_S * fs)) ** 2)
    return _weighted_sums(x, centres - half, offsets, taps / taps.sum())


@compiled()
def _weighted_sums(
    x: FloatArray, starts: FloatArray, offsets: FloatArray, taps: FloatArray
) -> FloatArray:
    sums = np.empty((starts.size, offsets.size))
    for k in range(starts.size):
        for column in range(offsets.size):
            position = starts[k] + offsets[column]
            total = later = np.nan
            if 0 <= position < x.size - taps.size:
                total = later = 0.0
                for j in range(taps.size):
                    total += taps[j] * x[np.uint64(int(position) + j)]
                    later += taps[j] * x[np.uint64(int(position) + j + 1)]
            sums[k, column] = total + (position - int(position)) * (later - total)
    return sums
