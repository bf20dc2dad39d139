"""Heart-rate variability over normal-to-normal (NN) intervals, after the Task Force (1996).

`nn_ms[k]` is the interval that ends at the beat at `times_s[k]`, or NaN if that is not one
between two normal beats.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import BoolArray, FloatArray
from app.signals._intervals import between_normal, judge

__all__ = ["Hrv", "measure", "normal_intervals", "time_domain"]

_FEWEST_INTERVALS = 10
_ADJACENT_S = 0.05
_LF_HZ, _HF_HZ = (0.04, 0.15), (0.15, 0.4)
_LF_NEEDS_S, _HF_NEEDS_S = 115.0, 55.0  # two minutes and one, less the beats at their ends
_LEAST_COVER = 0.7
_GRID_HZ = 4.0
_SEGMENT_S = 150.0
_FINENESS_S = 300  # spectra in steps of 1/300 Hz, on which all the bands' edges lie
_BRIDGED_S = 3.0


@dataclass(frozen=True)
class Hrv:
    """In ms, except `pnn50` (%), `lf` and `hf` (ms²) and their ratio. None is not measured."""

    avnn: float | None = None
    sdnn: float | None = None
    rmssd: float | None = None
    pnn50: float | None = None
    lf: float | None = None
    hf: float | None = None
    lf_hf: float | None = None
    sd1: float | None = None
    sd2: float | None = None
    reason: str | None = None
    """Why something is not measured, in plain words."""


def measure(times_s: ArrayLike, nn_ms: ArrayLike) -> Hrv:
    """Every measure that these intervals are enough for."""
    times, nn = _normal_only(times_s, nn_ms)
    result = _time_domain(times, nn)
    if result.avnn is None:
        return result
    covered_s = float(nn.sum()) / 1000
    if covered_s < _HF_NEEDS_S:
        return replace(result, reason=result.reason or "LF needs two minutes of beats, and HF one")
    power = _band_powers(times, nn)
    if power is None:
        return replace(result, reason=result.reason or "too many intervals missing for LF and HF")
    lf, hf = power
    if covered_s < _LF_NEEDS_S:
        return replace(result, hf=hf, reason=result.reason or "LF needs two minutes of beats")
    if hf < 1e-6:
        return replace(result, lf=lf, hf=hf, reason="no HF power to divide by")
    return replace(result, lf=lf, hf=hf, lf_hf=lf / hf)


def time_domain(times_s: ArrayLike, nn_ms: ArrayLike) -> Hrv:
    """`measure` without LF, HF and their ratio."""
    return _time_domain(*_normal_only(times_s, nn_ms))


def normal_intervals(times_s: ArrayLike) -> FloatArray:
    """`nn_ms` from timing alone: drops what lies around an early, missed or extra beat."""
    times = np.asarray(times_s, np.float64)
    if times.ndim != 1:
        raise ValueError(f"beat times are one row of seconds, not an array of shape {times.shape}")
    timing = judge(times)
    return between_normal(timing, ~timing.early)


def _normal_only(times_s: ArrayLike, nn_ms: ArrayLike) -> tuple[FloatArray, FloatArray]:
    times, nn = np.asarray(times_s, np.float64), np.asarray(nn_ms, np.float64)
    if times.ndim != 1 or times.shape != nn.shape:
        raise ValueError(f"needs one interval for each beat time, not {nn.shape} for {times.shape}")
    normal = np.isfinite(times) & np.isfinite(nn) & (nn > 0)
    times, nn = times[normal], nn[normal]
    steps = np.diff(times, prepend=-np.inf)
    if (steps < 0).any():
        raise ValueError("beat times must be in order")
    return times[steps > 0], nn[steps > 0]


def _time_domain(times_s: FloatArray, nn_ms: FloatArray) -> Hrv:
    if nn_ms.size < _FEWEST_INTERVALS:
        return Hrv(
            reason=f"too few normal beats: {nn_ms.size} intervals, and {_FEWEST_INTERVALS} needed"
        )
    avnn, sdnn = float(nn_ms.mean()), float(nn_ms.std(ddof=1))
    # Two intervals are adjacent if the second starts where the first ends.
    adjacent = np.abs(np.diff(times_s) - nn_ms[1:] / 1000) < _ADJACENT_S
    first, second = nn_ms[:-1][adjacent], nn_ms[1:][adjacent]
    if first.size < _FEWEST_INTERVALS - 1:
        return Hrv(avnn, sdnn, reason="too few normal beats in a row")
    steps = second - first
    return Hrv(
        avnn,
        sdnn,
        rmssd=float(np.sqrt(np.mean(steps**2))),
        # The margin keeps a step of exactly 50 ms out, however its times were rounded.
        pnn50=float(100 * np.mean(np.abs(steps) > 50.001)),
        sd1=float(steps.std(ddof=1) / np.sqrt(2)),
        sd2=float((first + second).std(ddof=1) / np.sqrt(2)),
    )


def _band_powers(times_s: FloatArray, nn_ms: FloatArray) -> tuple[float, float] | None:
    """LF and HF by Welch's method: Hann windows that overlap by half or more."""
    if nn_ms.sum() / 1000 < _LEAST_COVER * (times_s[-1] - times_s[0]):
        return None
    series, held = _evenly_sampled(times_s - times_s[0], nn_ms)
    size = min(series.size, int(_SEGMENT_S * _GRID_HZ))
    starts = np.linspace(0, series.size - size, math.ceil(2 * series.size / size) - 1).astype(int)
    rows = starts[:, None] + np.arange(size)
    window = np.hanning(size)
    segments = series[rows] - (series[rows] @ window / window.sum())[:, None]
    points = int(_FINENESS_S * _GRID_HZ)
    spectra = np.abs(np.fft.rfft(segments * window, points)) ** 2
    # Only the time that holds beats counts, or a gap would read as a calm stretch.
    power = 2 * spectra.sum(axis=0) / (points * (held[rows] * window**2).sum())
    lf, hf = (
        float(np.trapezoid(power[round(low * _FINENESS_S) : round(high * _FINENESS_S) + 1]))
        for low, high in (_LF_HZ, _HF_HZ)
    )
    return lf, hf


def _evenly_sampled(times_s: FloatArray, nn_ms: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The intervals on an even grid, and where that lies outside gaps.

    Straight lines between beats would lose a third of HF at 60 bpm, so this is a cubic spline,
    except across gaps, where a spline would swing wildly.
    """
    from scipy.interpolate import splev, splrep

    grid = np.arange(0, times_s[-1], 1 / _GRID_HZ)
    following = np.searchsorted(times_s, grid, "right")
    held = (np.diff(times_s) - nn_ms[1:] / 1000 < _BRIDGED_S)[following - 1]
    curve = splev(grid, splrep(times_s, nn_ms, s=0))
    return np.where(held, curve, np.interp(grid, times_s, nn_ms)), held
