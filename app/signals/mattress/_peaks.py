"""The peak search that ends each of Peng's methods, and which the paper leaves open.

A beat has several peaks, so the wave's autocorrelation says how close two counted ones may be.
The rate comes from their spacing: a bare count over 10 s would move in steps of 6 a minute.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from app.signals._arrays import FloatArray
from app.signals.mattress._prepare import WORK_HZ, Estimate, envelope

_CLEAR = 0.25


@dataclass(frozen=True)
class Search:
    slowest: float
    fastest: float
    """Rates a minute."""
    baselines_hz: tuple[float, ...]
    """Peaks are judged against what is slower than the first of these that shows a rhythm."""


# Sharp peaks first: what is left of breathing makes round ones at two or three times its rate.
BEATS = Search(38, 190, (2.2, 0.9))
BREATHS = Search(6, 45, (0.12,))


def peak_rate(wave: FloatArray, search: Search, guide: FloatArray | None = None) -> Estimate | None:
    """Peaks a minute in a wave at the working rate; None if they keep no rhythm.

    `guide`, if given, is used instead of the wave to say how close two peaks may be.
    """
    from scipy.signal import find_peaks

    found = []
    for baseline_hz in search.baselines_hz:
        detail = _above(wave, baseline_hz)
        period, quality = _period(detail if guide is None else _above(guide, baseline_hz), search)
        if quality < 0.15:
            continue
        spacings = np.diff(find_peaks(detail, height=0, distance=0.7 * period)[0])
        usual = spacings[np.abs(spacings / period - 1) < 0.3]
        if usual.size >= max(1, 0.6 * spacings.size):
            found.append(Estimate(float(60 * WORK_HZ / usual.mean()), min(quality, 1.0)))
            if quality >= _CLEAR:
                return found[-1]
    return found[0] if found else None


def _above(wave: FloatArray, hz: float) -> FloatArray:
    each_hz = np.maximum(np.arange(wave.size) * WORK_HZ / (2 * wave.size), 1e-6)
    detail: FloatArray = fft.idct(fft.dct(wave) / (1 + (hz / each_hz) ** 8))
    return detail


def _period(wave: FloatArray, search: Search) -> tuple[int, float]:
    """The lag at which the wave repeats, and how well it does."""
    likeness = _autocorrelation(wave)
    if search is BEATS:
        # The bed rings, so a lag that is one ring out fits the wave but not its loudness.
        likeness = (likeness + _autocorrelation(_above(envelope(wave), 0.6))) / 2
    lags = np.arange(round(60 * WORK_HZ / search.fastest), round(60 * WORK_HZ / search.slowest))
    lags = lags[lags < wave.size * 2 // 3]
    lags = lags[(likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1])]
    if not lags.size:
        return 0, 0.0
    period = lags[likeness[lags].argmax()]
    parts = lags[(np.abs(2 * lags / period - 1) < 0.1) | (np.abs(3 * lags / period - 1) < 0.1)]
    period = min(parts[likeness[parts] >= 0.7 * likeness[period]], default=period)
    return int(period), float(likeness[period] * wave.size / (wave.size - period))


def _autocorrelation(wave: FloatArray) -> FloatArray:
    sums: FloatArray = fft.irfft(np.abs(fft.rfft(wave, 2 * wave.size)) ** 2)[: wave.size]
    return sums / max(float(sums[0]), 1e-300)
