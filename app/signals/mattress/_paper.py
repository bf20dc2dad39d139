"""The three methods of Peng and others (2019), on one channel at 100 Hz.

Each separates a breathing wave and a heartbeat wave, in which peaks are then counted.
"""

import math
from dataclasses import dataclass

import numpy as np

from app.signals._arrays import FloatArray
from app.signals.mattress._peaks import BEATS, BREATHS, Search, peak_rate
from app.signals.mattress._prepare import WORK_HZ, Estimate

WAVELETS = ("db5", "db6", "sym6", "coif4")

Rates = tuple[Estimate | None, Estimate | None]
"""Heart, then breathing."""


@dataclass(frozen=True)
class _Section43:
    first_breathing_hz: float = 0.5
    first_heart_hz: float = 2.0
    peak_reach: int = 10
    """L of equation 16."""
    levels: int = 10
    heart_levels: tuple[int, ...] = (4, 5, 6)
    breathing_levels: tuple[int, ...] = (7, 8)
    modes: int = 9


_PAPER = _Section43()
_PASSES = 2


def rates(x: FloatArray, method: str, wavelet_name: str = "all") -> Rates:
    if method == "wavelet":
        return wavelet(x, WAVELETS if wavelet_name == "all" else (wavelet_name,))
    return smoothing(x) if method == "smoothing" else eemd(x)


def smoothing(x: FloatArray) -> Rates:
    """Dynamic smoothing, equations 14 to 17.

    The paper sizes each average from the previous window's rate, so one bad rate can stick. Here
    every window starts from the paper's initial rates and is smoothed again with its own.
    """
    breathing, slow = _smooth_and_count(x, _PAPER.first_breathing_hz, BREATHS)
    heart, _ = _smooth_and_count(x - _gain(x, slow) * slow, _PAPER.first_heart_hz, BEATS)
    return heart, breathing


def wavelet(x: FloatArray, names: tuple[str, ...]) -> Rates:
    """The detail bands of equations 7 and 8, averaged over the wavelets named."""
    import pywt

    heart, breathing = np.zeros(x.size), np.zeros(x.size)
    for name in names:
        # Level by level, since `wavedec` warns that ten levels are many for a short window.
        rest, details = x, []
        for _ in range(_PAPER.levels):
            rest, detail = pywt.dwt(rest, name)
            details.append(detail)
        for wave, levels in ((heart, _PAPER.heart_levels), (breathing, _PAPER.breathing_levels)):
            kept = [d * (level in levels) for level, d in enumerate(details, 1)]
            wave += pywt.waverec([np.zeros_like(rest), *kept[::-1]], name)[: x.size]
    return peak_rate(heart, BEATS), peak_rate(breathing, BREATHS)


def eemd(x: FloatArray) -> Rates:
    """The paper does not say which modes it adds up: here, by their mean frequency."""
    from app.signals.mattress import _eemd

    modes = _eemd.eemd(x, _PAPER.modes)
    power = np.abs(np.fft.rfft(modes * np.hanning(x.size))) ** 2
    hz = power @ np.fft.rfftfreq(x.size, 1 / WORK_HZ) / np.maximum(power.sum(axis=1), 1e-300)
    heart = modes[(hz >= 0.78) & (hz < 12.5)].sum(axis=0)
    breathing = modes[(hz >= 0.1) & (hz < 0.78)].sum(axis=0)
    return peak_rate(heart, BEATS), peak_rate(breathing, BREATHS)


def moving_average(x: FloatArray, reach: int) -> FloatArray:
    """Equations 14 and 17: 2 × reach + 1 samples, narrowing evenly towards the ends."""
    n = np.arange(x.size)
    half = np.minimum(reach, np.minimum(n, n[::-1]))
    total = np.r_[0, np.cumsum(x)]
    mean: FloatArray = (total[n + half + 1] - total[n - half]) / (2 * half + 1)
    return mean


def _smooth_and_count(
    x: FloatArray, rate_hz: float, search: Search
) -> tuple[Estimate | None, FloatArray]:
    found = None
    for _ in range(_PASSES):
        smooth = moving_average(x, math.ceil(WORK_HZ / (4 * rate_hz)))
        if not (again := peak_rate(smooth, search, guide=x)):
            break
        found, rate_hz = again, again.per_minute / 60
    return found, smooth


def _gain(x: FloatArray, slow: FloatArray) -> float:
    """Equation 16, over all the breathing peaks: at one alone its denominator can be near zero."""
    rising = np.diff(slow) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:] & (slow[1:-1] > 0.5 * slow.std())) + 1
    near = (peaks[:, None] + np.arange(-_PAPER.peak_reach, _PAPER.peak_reach + 1)).clip(
        0, x.size - 1
    )
    below = slow[near].sum()
    return float(np.clip(x[near].sum() / below, 1, 2)) if below > 0 else 1.0
