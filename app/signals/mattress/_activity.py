"""What each second on the mattress holds: no signal, nobody, a still body or a moving one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d

from app.signals import _stretches
from app.signals._arrays import BoolArray, FloatArray
from app.signals.mattress._prepare import fill_gaps, folded_mains_hz

_BODY_HZ = 12
_FLAT_S = 4
_QUIET_S = 8
"""Longer than the lull between two slow breaths, so that it is never an empty bed."""
_FAST_OVER_NOISE = 4.0
_SLOW_OVER_NOISE = 4.0
_MOVEMENT_RATIO = 3.0
_COMPARE_S = 40


@dataclass(frozen=True)
class Activity:
    """One entry a second. A held second is one of `flat`, `quiet`, `moving` and `still`."""

    held: BoolArray
    flat: BoolArray
    quiet: BoolArray
    moving: BoolArray
    still: BoolArray
    working: BoolArray
    """Channels by seconds: held, not stuck and not for ever against a rail."""
    means: FloatArray
    spreads: FloatArray
    """Channels by seconds: the mean, and the variance about it without mains hum."""

    def variances(self, first: int, end: int) -> FloatArray:
        """Each channel's variance over some seconds (Peng's equation 2)."""
        total = self.means[:, first:end].var(axis=1) + self.spreads[:, first:end].mean(axis=1)
        return np.where(self.working[:, first:end].all(axis=1), total, 0.0)


def survey(x: FloatArray, fs: float, empty_variance: float | None = None) -> Activity:
    """Classes each whole second of channels by samples; there must be at least one.

    With `empty_variance`, the bed is empty where the summed variance is below it (Peng's
    equation 4). The paper gives no value, and any would suit one amplifier only, so the default
    asks whether any sensor rises above its own noise.
    """
    size = int(fs)
    starts = (np.arange(int((x.shape[1] + 1) / fs)) * fs).astype(np.int64)
    starts = starts[starts + size <= x.shape[1]]
    present = sliding_window_view(np.isfinite(x), size, axis=1)[:, starts].sum(axis=2) >= 0.8 * size
    cells = sliding_window_view(fill_gaps(x), size, axis=1)[:, starts]
    held = np.any(present, axis=0)

    highs, lows = cells.max(axis=2), cells.min(axis=2)
    working = present & ~np.array([lasting(row, _FLAT_S) for row in present & (highs == lows)])
    clipped = _clipped(cells, highs, lows) & working
    working[2 * clipped.sum(axis=1) > max(held.sum(), _COMPARE_S)] = False

    means = cells.mean(axis=2)
    cells -= means[..., None]
    slow, fast, noise = (np.square(cells @ basis) * working[..., None] for basis in _bases(fs))
    fast_power = fast.sum(axis=2)
    spreads = (fast_power + slow.sum(axis=2)) / size
    if empty_variance is None:
        floor = _around(2.2 * np.sort(noise)[..., noise.shape[2] // 2], working, 2)
        lively = _around(fast_power, working, 1) > _FAST_OVER_NOISE * fast.shape[2] * floor
        lively |= _sway(means, working) > _SLOW_OVER_NOISE * floor
        faint = ~(lively & working).any(axis=0)
    else:
        total = (_sway(means, working) + _around(spreads, working, 1)) * working
        faint = total.sum(axis=0) < empty_variance
    faint = lasting(faint & held, _QUIET_S)
    # With many sensors dead, the sleeper may be lying on those: silence then proves nothing.
    blind = 6 * working.sum(axis=0) < 5 * len(x)
    flat = held & (~working.any(axis=0) | (faint & blind))
    quiet = faint & ~flat
    live = held & ~flat & ~quiet
    railed = (clipped & working).any(axis=0)
    # In a very clean signal, the fast part is only what breathing leaves, and comes in bursts.
    level = np.sqrt(fast_power.sum(axis=0) + 1e-4 * np.median(slow.sum(axis=(0, 2))))
    moving = live & (railed | _bursts(level, live & ~railed))
    # A pause of a second or two is part of the movement.
    moving = live & ~lasting(~moving, 3) if moving.any() else moving
    return Activity(held, flat, quiet, moving, live & ~moving, working, means, spreads)


def runs(mask: BoolArray) -> list[tuple[int, int]]:
    """The first and the one-past-last index of each run of True, as plain integers."""
    return [(first, end) for first, end in _stretches.runs(mask).tolist()]


def lasting(mask: BoolArray, least: int) -> BoolArray:
    """`mask` without its runs that are shorter than `least`."""
    kept = np.zeros_like(mask)
    for first, end in runs(mask) if mask.any() else ():
        kept[first:end] = end - first >= least
    return kept


def _bursts(level: FloatArray, live: BoolArray) -> BoolArray:
    """Seconds far louder than the resting level around them.

    The level before counts in full once it has lasted, so a signal that dies away is never taken
    for a movement. The level after counts in part, since a new posture can be louder.
    """
    if not live.any():
        return live
    # Two seconds hold a beat at any heart rate.
    beat = np.where(live, np.maximum(level, np.r_[level[0], level[:-1]]), np.inf)
    padded = np.pad(beat, _COMPARE_S, constant_values=np.inf)
    ranked = np.sort(sliding_window_view(padded, _COMPARE_S))
    count = np.isfinite(ranked).sum(axis=1)
    resting = np.where(count >= 4, ranked[np.arange(count.size), count // 5], np.nan)
    before, after = resting[: level.size], resting[-level.size :]
    trusted = np.where(count[: level.size] >= 20, before, np.fmin(before, 2 * after))
    bursts: BoolArray = level > _MOVEMENT_RATIO * np.fmax(trusted, np.fmin(after, 2 * before))
    return bursts


def _clipped(cells: FloatArray, highs: FloatArray, lows: FloatArray) -> BoolArray:
    """Seconds that spend a tenth of their time at the channel's very highest or lowest value."""
    clipped = np.zeros(highs.shape, dtype=np.bool_)
    top, bottom = highs.max(axis=1), lows.min(axis=1)
    row, second = np.nonzero((highs == top[:, None]) | (lows == bottom[:, None]))
    touching = cells[row, second]
    at_rail = (touching == top[row, None]) | (touching == bottom[row, None])
    clipped[row, second] = at_rail.mean(axis=1) >= 0.1
    for channel in np.flatnonzero(clipped.any(axis=1)):
        # A faint signal has only a few converter steps, and rests on the outer ones innocently.
        steps = np.abs(np.diff(cells[channel]))
        if top[channel] - bottom[channel] < 64 * steps[steps > 0].min(initial=np.inf):
            clipped[channel] = False
    return clipped


def _around(values: FloatArray, valid: BoolArray, reach: int) -> FloatArray:
    """The mean of the valid values within `reach` seconds."""
    span = np.ones(2 * reach + 1)
    total = correlate1d(values * valid, span, mode="constant")
    mean: FloatArray = total / np.maximum(correlate1d(valid * 1.0, span, mode="constant"), 1)
    return mean


def _sway(means: FloatArray, valid: BoolArray) -> FloatArray:
    """The variance at breathing speeds: of the seconds' means, with slower drift taken out."""
    whole = _around(valid.astype(np.float64), np.ones_like(valid), 2) == 1
    whole[:, :2] = whole[:, -2:] = False
    return _around((means - _around(means, valid, 2)) ** 2, whole, 1)


@lru_cache(maxsize=8)
def _bases(fs: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Orthonormal shapes for one second: breathing, the rest of the body, and noise alone.

    All are at right angles to mains hum, which notches it.
    """
    size = int(fs)
    t = (np.arange(size) + 0.5) / size
    hum = [
        wave(2 * np.pi * hz * np.arange(size) / fs) * t**power
        for hz in folded_mains_hz(fs)
        for wave in (np.cos, np.sin)
        for power in (0, 1)
    ]
    # Up to 50 Hz: beyond that, a converter's own filter may have taken the noise away.
    cosines = range(3, min(size, 100))
    shapes = [t**0, t, t**2, *hum, *(np.cos(np.pi * k * t) for k in cosines)]
    basis = np.empty((size, 0))
    orders = []
    for order, shape in zip([0, 1, 2, *[-1] * len(hum), *cosines], shapes, strict=True):
        rest = shape - basis @ (basis.T @ shape)
        if np.linalg.norm(rest) > 1e-4:
            rest -= basis @ (basis.T @ rest)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            orders.append(order)
    k = np.array(orders)
    noise = basis[:, k >= 3][:, -max(2, min(31, size // 3)) :]
    return basis[:, 1:3], basis[:, (k >= 3) & (k <= 2 * _BODY_HZ)], noise
