"""Judges beat-to-beat intervals against those around them."""

from typing import NamedTuple

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, compiled

_PLAUSIBLE_MS = (250.0, 3000.0)
_EARLY_BY = (0.13, 0.45)  # in the steadiest rhythm, and in the most irregular
_SPREADS = 4.0


class Timing(NamedTuple):
    """One entry for each beat, about the interval that ends there."""

    rr_ms: FloatArray
    share: FloatArray
    """Against the interval expected: below 1 is sooner."""
    early: BoolArray
    """Sooner than this rhythm's own variation explains."""
    broken: BoolArray
    """No interval of the heart's: the first, one across a gap or a pause, or a missed beat."""


def judge(times_s: FloatArray, after_gap: BoolArray | bool = False) -> Timing:
    rr_ms = np.diff(times_s, prepend=np.nan) * 1000
    broken = ~((rr_ms >= _PLAUSIBLE_MS[0]) & (rr_ms <= _PLAUSIBLE_MS[1])) | after_gap
    share = np.ones(rr_ms.size)
    early = (rr_ms > 0) & (rr_ms < _PLAUSIBLE_MS[0])
    usable = np.flatnonzero(~broken)
    if usable.size < 4:
        return Timing(rr_ms, share, early, broken)
    rr = rr_ms[usable]
    previous = np.concatenate((rr[1:2], rr[:-1]))
    # Means of pairs, so that in bigeminy the usual interval is neither the short nor the long one.
    usual = running_median((rr + previous) / 2, 11)
    # Ectopy that repeats every two or three beats must not pass for variation.
    earlier = (np.concatenate((rr[-lag:], rr[:-lag])) for lag in (1, 2, 3))
    spread = np.minimum.reduce([running_median(np.abs(rr - each), 31) for each in earlier])
    margin = np.clip(_SPREADS * spread / usual, *_EARLY_BY)
    share[usable] = rr / usual
    # The sinus node speeds up over several beats; an ectopic beat comes early at once.
    early[usable] = (rr < (1 - margin) * np.minimum(previous, usual)) | (
        rr < (0.88 - margin) * usual
    )
    broken[usable] = rr > (1.45 + margin) * usual
    return Timing(rr_ms, share, early, broken)


def between_normal(timing: Timing, normal: BoolArray) -> FloatArray:
    """The intervals whose beats are both normal, and NaN for the rest."""
    return np.where(normal & np.roll(normal, 1) & ~timing.broken, timing.rr_ms, np.nan)


@compiled()
def running_median(values: FloatArray, size: int) -> FloatArray:
    """Of an odd number of values, mirrored at the ends."""
    period = max(2 * len(values) - 2, 1)
    at = np.abs(
        (np.arange(len(values) + size - 1) - size // 2 + period // 2) % period - period // 2
    )
    around, out = values[at], np.empty(len(values))
    ranked = np.sort(around[:size])
    for k in range(len(values)):
        out[k] = ranked[size // 2]
        if k + 1 < len(values):
            # The oldest value leaves, and the newest slides from its place to its rank.
            place, new = min(np.searchsorted(ranked, around[k]), size - 1), around[k + size]
            while place and ranked[place - 1] > new:
                ranked[place], place = ranked[place - 1], place - 1
            while place < size - 1 and ranked[place + 1] < new:
                ranked[place], place = ranked[place + 1], place + 1
            ranked[place] = new
    return out
