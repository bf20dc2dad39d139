"""Breaths, by either detector, told from the waves that noise and the heartbeat make."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import ndimage

from app.signals._arrays import BoolArray, FloatArray, IntArray
from app.signals._stretches import one_channel, runs
from app.signals.respiration import _auto, _garment
from app.signals.respiration._belt import stretches
from app.signals.respiration._wave import Wave, clean

METHODS = ("auto", "garment")
_LEAST_HZ = 4.0
_FASTEST_S = 0.88
_LOOK_AROUND_S = 75
_APNOEIC_SHARE = 0.1


@dataclass(frozen=True)
class Breathing:
    """One stretch of signal with no gap in it. Sizes compare between stretches of one signal."""

    start_s: float
    end_s: float
    wave: Wave
    times_s: FloatArray
    swings: FloatArray


def detect_breaths(x: ArrayLike, fs: float, method: str = "auto") -> IntArray:
    """Sample indices of the inspiration peaks in `x`, which rises as the chest fills.

    `x` is in any unit, at `fs` hertz, with NaN where missing. `auto` is our own detector, and
    `garment` that of Dosinas and others (2017). Noise, a flat line and a stretch of under 5 s
    have no breaths.
    """
    times_s = np.concatenate([np.empty(0), *(b.times_s for b in find_breathing(x, fs, method))])
    return np.rint(times_s * fs).astype(np.int64)


def find_breathing(x: ArrayLike, fs: float, method: str = "auto") -> list[Breathing]:
    if method not in METHODS:
        raise ValueError(f"there is no breath method {method!r}; choose from {', '.join(METHODS)}")
    found = []
    for part in stretches(one_channel(x, fs, _LEAST_HZ, "breathing signal").real, fs):
        wave = clean(part)
        peaks, swings = _auto.detect(wave) if method == "auto" else _garment.detect(part)
        real = _real(wave, peaks, swings)
        times_s = part.start_s + peaks[real] / part.fs
        found.append(Breathing(part.start_s, part.end_s, wave, times_s, swings[real]))
    return found


def _real(wave: Wave, peaks: IntArray, swings: FloatArray) -> BoolArray:
    """Which peaks are breaths. In an apnoea, a detector's threshold sinks to whatever is left."""
    if not len(peaks):
        return np.zeros(0, bool)
    intervals_s = np.diff(peaks) / wave.fs
    over_noise = swings / np.maximum(wave.noise[peaks], 1e-7)
    clear = (over_noise > 4) & ((_typical(over_noise) > 6) | (over_noise > 12))
    if len(intervals_s):
        clear &= _typical(np.append(intervals_s, intervals_s[-1])) > _FASTEST_S

    step = round(wave.fs)
    largest = ndimage.maximum_filter1d(wave.usual[::step], 2 * _LOOK_AROUND_S)[peaks // step]
    smooth = wave.smooth[peaks]
    periodic = (wave.periodic & (wave.usual > 6 * wave.noise))[peaks]
    # Small waves among large ones, and those of a noisy belt, must also keep a breath's time:
    # people do breathe shallowly after moving, and a belt does slip.
    rhythmic = clear & np.where(
        smooth | periodic, _rhythmic(intervals_s, swings, 4), _rhythmic(intervals_s, swings, 8)
    )
    plain = (smooth | periodic) & (swings > _APNOEIC_SHARE * largest)
    real: BoolArray = clear & (plain | _like(np.flatnonzero(rhythmic), peaks / wave.fs, swings))
    # One small wave on its own moves no air, and must not cut an apnoea in two.
    gaps_s = np.diff(peaks[real] / wave.fs, prepend=-np.inf, append=np.inf)
    alone = np.minimum(gaps_s[:-1], gaps_s[1:]) > 5
    real[real] = ~(alone & (swings < 0.25 * largest)[real] & ~rhythmic[real])
    return real


def _typical(values: FloatArray) -> FloatArray:
    return np.asarray(ndimage.median_filter(values, min(7, len(values) | 1), mode="mirror"))


def _rhythmic(intervals_s: FloatArray, swings: FloatArray, count: int) -> BoolArray:
    """Peaks in a run of `count` even intervals, of like size, and slower than a heart."""
    rhythmic = np.zeros(len(swings), bool)
    if len(intervals_s) < count:
        return rhythmic
    rows, sizes = sliding_window_view(intervals_s, count), sliding_window_view(swings, count + 1)
    even = (rows.max(axis=1) < 1.5 * rows.min(axis=1)) & (rows.mean(axis=1) > 1.4)
    even &= sizes.max(axis=1) < 2.5 * sizes.min(axis=1)
    for first, last in runs(even):
        rhythmic[first : last + count] = True
    return rhythmic


def _like(known: IntArray, times_s: FloatArray, swings: FloatArray) -> BoolArray:
    """Peaks that are not much smaller than a `known` breath shortly before or after them."""
    like = np.zeros(len(swings), bool)
    if len(known):
        after = np.searchsorted(known, np.arange(len(swings)))
        for other in (known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]):
            like |= (np.abs(times_s - times_s[other]) < 45) & (swings > 0.35 * swings[other])
    return like
