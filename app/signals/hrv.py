"""Heart-rate variability over normal-to-normal (NN) intervals, after the Task Force (1996).

`nn_ms[k]` is the interval that ends at the beat at `times_s[k]`, or NaN if that is not one
between two normal beats.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray

__all__ = ["Hrv", "measure", "normal_intervals", "time_domain"]

_FEWEST_INTERVALS = 10
_PLAUSIBLE_MS = (250.0, 2500.0)
_ADJACENT_S = 0.05
_LF_HZ, _HF_HZ = (0.04, 0.15), (0.15, 0.4)
_LF_NEEDS_S, _HF_NEEDS_S = 120.0, 60.0
_LEAST_COVER = 0.7
_GRID_HZ = 4.0
_SEGMENT_S = 120.0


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
    rr = np.diff(times, prepend=np.nan) * 1000
    usable = np.flatnonzero((rr >= _PLAUSIBLE_MS[0]) & (rr <= _PLAUSIBLE_MS[1]))
    nn = np.full(times.size, np.nan)
    if not usable.size:
        return nn
    usual = np.median(sliding_window_view(np.pad(rr[usable], 5, "reflect"), 11), axis=1)
    early = rr[usable] < 0.8 * usual
    odd = early | np.r_[False, early[:-1]] | (rr[usable] > 1.4 * usual)
    nn[usable[~odd]] = rr[usable[~odd]]
    return nn


def _normal_only(times_s: ArrayLike, nn_ms: ArrayLike) -> tuple[FloatArray, FloatArray]:
    times, nn = np.asarray(times_s, np.float64), np.asarray(nn_ms, np.float64)
    if times.ndim != 1 or times.shape != nn.shape:
        raise ValueError(f"needs one interval for each beat time, not {nn.shape} for {times.shape}")
    normal = np.isfinite(times) & np.isfinite(nn) & (nn > 0)
    times, nn = times[normal], nn[normal]
    if (times[1:] < times[:-1]).any():
        raise ValueError("beat times must be in order")
    return times, nn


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
    """LF and HF by Welch's method: Hann windows of up to two minutes, overlapping by half."""
    span_s = times_s[-1] - times_s[0]
    if nn_ms.sum() / 1000 < _LEAST_COVER * span_s:
        return None
    series = np.interp(np.arange(times_s[0], times_s[-1], 1 / _GRID_HZ), times_s, nn_ms)
    size = min(series.size, int(_SEGMENT_S * _GRID_HZ))
    segments = sliding_window_view(series, size)[:: size // 2]
    window = np.hanning(size)
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    hz = np.fft.rfftfreq(size, 1 / _GRID_HZ)
    power = 2 * np.mean(np.abs(spectra) ** 2, axis=0) / (size * window @ window)
    lf, hf = (float(power[(hz >= low) & (hz < high)].sum()) for low, high in (_LF_HZ, _HF_HZ))
    return lf, hf
