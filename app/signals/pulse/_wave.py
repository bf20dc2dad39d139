"""A pulse wave's slope, and the short-term autocorrelation that both methods rest on."""

import warnings
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from app.signals._arrays import FloatArray, IntArray

SHORTEST_S = 0.24
LONGEST_S = 2.5
"""Intervals between pulses: 250 down to 24 a minute."""
NEIGHBOURS = 11
"""How many beats make a local template or median."""
_FRAME_S = 8.0
_HOP_S = 2.0


@lru_cache(maxsize=32)
def _sections(low_hz: float, high_hz: float, fs: float) -> FloatArray:
    parts = [signal.butter(4, min(high_hz, 0.45 * fs), fs=fs, output="sos")]
    if low_hz:
        parts.append(signal.butter(2, low_hz, "highpass", fs=fs, output="sos"))
    return np.vstack(parts)


def band(x: FloatArray, fs: float, low_hz: float, high_hz: float) -> FloatArray:
    """A zero-phase band-pass; a low-pass if `low_hz` is 0."""
    pad = min(len(x) - 1, int(fs))
    return np.asarray(signal.sosfiltfilt(_sections(low_hz, high_hz, fs), x, padlen=pad))


def polarity(wave: FloatArray, fs: float) -> float:
    """-1 if the transducer is wired the other way round: a pulse rises fast and peaks narrowly.

    Every two seconds get one vote, so that a few large artifacts decide nothing.
    """
    size = min(len(wave), int(2 * fs))
    parts = wave[: len(wave) // size * size].reshape(-1, size)
    votes = _skew(np.diff(parts)) + 0.5 * _skew(parts)
    return -1.0 if np.median(votes) < -0.15 else 1.0


def _skew(rows: FloatArray) -> FloatArray:
    return np.asarray((unit(rows) ** 3).sum(axis=-1) * np.sqrt(rows.shape[-1]))


def unit(rows: FloatArray) -> FloatArray:
    """Rows with no mean and a length of 1, so that a product of two is their correlation."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    length = np.sqrt(np.einsum("...i,...i->...", centred, centred))[..., None]
    return np.asarray(centred / np.maximum(length, 1e-30))


def excerpts(x: FloatArray, at: IntArray, before: int, after: int) -> FloatArray:
    """One row around each of `at`, which may be a little outside `x`; zeros beyond its ends."""
    pad = 2 * (before + after)
    return np.asarray(sliding_window_view(np.pad(x, pad), before + after)[at + pad - before])


def lagged(fixed: FloatArray, sliding: FloatArray) -> FloatArray:
    """Row by row, the correlation of `fixed` with every piece of the longer `sliding`."""
    pieces = sliding_window_view(sliding, fixed.shape[1], axis=1)
    spread = np.einsum("ijk,ijk->ij", pieces, pieces) - pieces.sum(axis=2) ** 2 / fixed.shape[1]
    products = np.einsum("ijk,ik->ij", pieces, unit(fixed))
    return np.asarray(products / np.sqrt(np.maximum(spread, 1e-30)))


def around(values: FloatArray, count: int) -> FloatArray:
    """The median of the `count` values around each one."""
    return np.asarray(ndimage.median_filter(values, min(count, len(values) | 1), mode="mirror"))


def neighbours(rows: FloatArray) -> FloatArray:
    """For each row, the sum of those around it, without itself."""
    total = ndimage.uniform_filter1d(rows, NEIGHBOURS, axis=0, mode="constant") * NEIGHBOURS
    return np.asarray(total - rows)


def widths(slope: FloatArray, at: IntArray) -> FloatArray:
    """For how many samples each rise is at least half as steep as at `at`."""
    limits = (slope[at].clip(1e-30), np.zeros_like(at), np.full_like(at, len(slope) - 1))
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(signal.peak_widths(slope, at, 0.5, limits)[0])


def usual_rise(slope: FloatArray, fs: float) -> FloatArray:
    """At each sample, the slope of an ordinary upstroke nearby."""
    step = max(1, int(fs / 4))
    steepest = ndimage.maximum_filter1d(slope, int(2 * fs), mode="mirror")[::step]
    usual = around(steepest, 29).clip(1e-30)
    # In a pause, noise must not become the new ordinary.
    usual = np.maximum(usual, 0.35 * ndimage.grey_closing(usual, 81, mode="mirror"))
    return np.asarray(np.interp(np.arange(len(slope)) / step, np.arange(len(usual)), usual))


def periods(rise: FloatArray, fs: float, at: IntArray) -> tuple[FloatArray, FloatArray]:
    """The pulse's period in samples around each of `at`, and the autocorrelation at that lag.

    `rise` is the slope over the usual upstroke's. Squaring it keeps a reflected wave halfway
    between two beats from halving the period.
    """
    size, hop = min(len(rise), int(_FRAME_S * fs)), int(_HOP_S * fs)
    energy = ndimage.uniform_filter1d(np.clip(rise, 0, 1.2) ** 2, max(1, int(0.06 * fs)))
    frames = unit(sliding_window_view(energy, size)[::hop])
    length = fft.next_fast_len(size + int(LONGEST_S * fs), real=True)
    first, last = int(SHORTEST_S * fs), int(min(LONGEST_S * fs, 0.7 * size))
    r = fft.irfft(np.abs(fft.rfft(frames, length)) ** 2, length)[:, first - 1 : last + 1]
    peaks = np.where((r[:, 1:-1] > r[:, :-2]) & (r[:, 1:-1] >= r[:, 2:]), r[:, 1:-1], 0)
    lag = np.argmax(peaks >= 0.8 * peaks.max(axis=1, keepdims=True), axis=1)
    strength = peaks[np.arange(len(lag)), lag]
    frame = np.clip(np.rint((at - size / 2) / hop).astype(int), 0, len(lag) - 1)
    return (lag + float(first))[frame], strength[frame]
