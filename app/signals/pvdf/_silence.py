"""Tells a heartbeat that has stopped from one that noise has drowned."""

import numpy as np
from scipy import ndimage

from app.signals._arrays import FloatArray
from app.signals._stretches import flat, runs
from app.signals.pvdf._film import FRAME_HZ, LEAST_S, measure

_QUIET_SHARE = 0.4


def silences(x: FloatArray, fs: float, beats_s: FloatArray) -> list[tuple[float, float]]:
    """Stretches after the first of `beats_s` in which nothing comes near the size of a beat.

    A sensor that has been flat since was unplugged, and its silence says nothing of the heart.
    """
    held = np.isfinite(x)
    unplugged = np.flatnonzero(flat(x, fs))
    end = unplugged[0] if len(unplugged) else np.flatnonzero(held)[-1] + 1
    if end < LEAST_S * fs:
        return []
    film = measure(np.interp(np.arange(end), np.flatnonzero(held), x[held]), fs)
    beats = np.rint(beats_s * FRAME_HZ).astype(np.int64)
    beats = beats[(beats >= 0) & (beats < len(film.swell))]
    if len(beats) < 3:
        return []
    size = np.maximum(film.loudness, np.abs(film.swell))
    quiet = size < _QUIET_SHARE * np.median(ndimage.maximum_filter1d(size, 15)[beats])
    # A gap could hide a beat, unless it is only a few samples long.
    for first, last in runs(~held) * FRAME_HZ / fs:
        if last - first > 2:
            quiet[int(first) : int(last) + 1] = False
    quiet[beats] = False
    quiet[: beats[0]] = False
    return [(first / FRAME_HZ, last / FRAME_HZ) for first, last in runs(quiet).tolist()]
