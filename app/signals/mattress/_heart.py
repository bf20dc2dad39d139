"""Heart rate by following the delay at which the ballistocardiogram repeats itself.

Nothing is assumed about a beat's shape, which differs between people, postures and sensors.
Each moment is compared with the signal one candidate interval later, and dynamic programming
finds the run of intervals that fits best. A plain autocorrelation would smear wherever the rate
varies, as it does with every breath.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from app.signals._arrays import BoolArray, FloatArray, IntArray, compiled
from app.signals.mattress._prepare import WORK_HZ, Estimate, Spectrum, envelope

_LAGS = np.arange(22, 226)
"""In samples. They reach past the range below, so that a rate outside it is seen to be."""
_RANGE = (29.0, 205.0)
_STEP = 25
_MARK = 16
_LINE_RATE_HZ = 20
_JUMP_COST = 6.0
"""What a path pays, in correlation, for a change of interval as a fraction of that interval."""
_BAND_HZ = (2.0, 12.0)
"""Above the harmonics of breathing, which repeat as faithfully as any heartbeat."""
_SURE = 0.6


def heart_rate(spectrum: Spectrum, still: BoolArray) -> Estimate | None:
    """`still` marks the samples to use, at the working rate."""
    found = []
    for blend in spectrum.blends(*_BAND_HZ):
        terms = blend @ spectrum.terms
        wave = spectrum.wave(terms * spectrum.band(*_BAND_HZ) / (np.linalg.norm(terms) or 1.0))
        if not _is_leakage(wave) and (estimate := _follow(wave, still)):
            if estimate.quality >= _SURE:
                return estimate
            found.append(estimate)
    if found:
        return max(found, key=lambda estimate: estimate.quality)
    terms = next(spectrum.blends(0.7, 3.0)) @ spectrum.terms
    return _line(spectrum.wave(terms, _LINE_RATE_HZ)) if still.all() else None


def _is_leakage(wave: FloatArray) -> bool:
    """Whether this is mostly what the filter lets through of a signal of about unit size."""
    if np.median(np.abs(wave)) < 3e-4:
        return True
    power = np.abs(fft.rfft(wave * np.hanning(wave.size))) ** 2
    return bool(power[: round(_BAND_HZ[0] * wave.size / WORK_HZ)].sum() >= 0.5 * power.sum())


def _line(wave: FloatArray) -> Estimate | None:
    """For a sensor that smooths each beat to a sine: a tall spectral line that is not breathing."""
    size = fft.next_fast_len(8 * wave.size)
    hz = fft.rfftfreq(size, 1 / _LINE_RATE_HZ)[1:]
    power = np.abs(fft.rfft((wave - wave.mean()) * np.hanning(wave.size), size))[1:] ** 2
    slow = (hz > 0.1) & (hz < 0.62)
    breathing_hz = hz[slow][power[slow].argmax()]
    blur_hz = 2 * _LINE_RATE_HZ / wave.size
    level = power * hz**2
    tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    tops = tops[(hz[tops] > 0.62) & (hz[tops] < 3)]
    for top in tops[np.argsort(-power[tops])][:3]:
        if power[top] < power[np.abs(hz - hz[top]) < blur_hz].max():
            continue  # The skirt of a taller line.
        if hz[top] < 0.9 and power[top] > power[slow].max():
            continue  # As likely to be fast breathing.
        harmonic = round(hz[top] / breathing_hz)
        # Harmonics of breathing fall off, at least the even ones; a heartbeat among them does not.
        below = np.interp(hz[top] - breathing_hz, hz, power)
        suspect = harmonic % 2 == 1 or harmonic == 2 or power[top] < 3 * below
        if suspect and abs(hz[top] - harmonic * breathing_hz) < 0.02 * hz[top] + blur_hz / 8:
            continue
        share = (
            power[np.abs(hz - hz[top]) < blur_hz + 0.05].sum()
            / power[hz > hz[top] - blur_hz - 0.05].sum()
        )
        around = np.median(level[(hz > 0.5) & (hz < hz[top] + 2)])
        if level[top] > 30 * around and share > 0.5 and power[top] > 1e-4 * power[slow].max():
            return Estimate(60 * float(hz[top]), _SURE * float(share))
    return None


def _follow(wave: FloatArray, still: BoolArray) -> Estimate | None:
    weight, swell = still.astype(np.float64), envelope(wave)
    rows, tail = np.arange(-(-wave.size // _STEP)), np.zeros(_LAGS[-1])
    fit = np.zeros((rows.size, _LAGS.size))
    for each, share in ((wave, 0.65), (swell, 0.35)):
        _add_likeness(np.append(each * weight, tail), np.append(weight, tail), share, fit)
    # Whether each comparison has still signal on both sides.
    around = sliding_window_view(np.pad(still, _LAGS[-1]), 2 * _LAGS[-1] + 1)[::_STEP]
    covered = around[:, _LAGS[-1] - _LAGS // 2] & around[:, _LAGS[-1] + _LAGS // 2]
    fit *= covered

    def score(path: IntArray) -> float:
        paid = _JUMP_COST * np.abs(np.diff(np.log(_LAGS[path]))).sum()
        return float((fit[rows, path].sum() - paid) / max(covered[rows, path].sum(), 1))

    def near(lag: np.floating[Any]) -> IntArray:
        return _best_path(np.where(np.abs(_LAGS / lag - 1) < 0.2, fit, -1.0))

    path = _best_path(fit)
    # Whatever repeats after one beat repeats after two or three as well: take the shortest.
    for parts in (7, 5, 4, 3, 2):
        target = np.median(_LAGS[path]) / parts
        if target > _LAGS[0] and score(shorter := near(target)) > 0.6 * score(path):
            # It may have been pressed against one side of its lane.
            path = near(np.median(_LAGS[shorter]))
    used = covered[rows, path]
    seconds = used.sum() * _STEP / WORK_HZ
    if seconds < 3:
        return None
    lags = _refined(fit, path)
    # The path strays for a moment at an early beat or a twitch.
    usual = used & (np.abs(np.sort(lags[used])[used.sum() // 2] / lags - 1) < 0.2)
    rate = float(np.mean(60 * WORK_HZ / lags[usual]))
    # In an irregular rhythm it skips beats, which would read as a slow heart.
    if usual.sum() < (0.6 if rate > 50 else 0.85) * used.sum():
        return None
    shape, loudness = _persistence(np.stack([wave, swell]), still, lags)
    quality = 0.6 * shape + 0.4 * loudness
    # Long intervals give fewer beats to compare, so chance does better there.
    chance = 0.16 + 0.85 / np.sqrt(seconds * min(rate, 70) / 60)
    # A machine's hum repeats too, but its loudness does not.
    if min(quality, 2 * loudness) < chance or not _RANGE[0] <= rate <= _RANGE[1]:
        return None
    return Estimate(rate, float(quality))


def _persistence(waves: FloatArray, still: BoolArray, lags: FloatArray) -> FloatArray:
    """How alike each wave is two, three and four intervals later.

    The path was chosen to make neighbours alike, which it can do even in noise. Only a real
    heartbeat keeps its shape for longer.
    """
    now = np.flatnonzero(still)[::2]
    starts = np.maximum.accumulate(np.arange(lags.size) * _STEP - lags / 2)
    later = now + np.interp(now, starts, lags)
    pairs = []
    for _ in range(3):
        later += np.interp(later, starts, lags)
        pairs.append(np.stack([now, np.rint(later).astype(np.int64)]))
    at = np.hstack(pairs)
    at = at[:, np.append(still, False).take(at[1], mode="clip")]
    # Loud moments are turned down, or one twitch would outweigh many beats.
    even = waves / np.sqrt(uniform_filter1d(waves**2, 200).clip(1e-300))
    a, b = even.take(at[0], axis=1), even.take(at[1], axis=1)
    alike: FloatArray = 2 * (a * b).sum(axis=1) / (a * a + b * b).sum(axis=1).clip(1e-300)
    return alike


def _refined(fit: FloatArray, path: IntArray) -> FloatArray:
    """The path's lags, each moved by up to one sample to the top of a parabola."""
    inner = path.clip(1, _LAGS.size - 2)
    left, middle, right = (fit[np.arange(path.size), inner + side] for side in (-1, 0, 1))
    shift = 0.5 * (right - left) / np.maximum(2 * middle - left - right, 1e-9)
    lags: FloatArray = _LAGS[inner] + shift.clip(-1, 1)
    return lags


@compiled()
def _add_likeness(wave: FloatArray, weight: FloatArray, share: float, fit: FloatArray) -> None:
    """Adds how alike the signal is just before and just after each step, -1 to 1, at each lag.

    `wave` and `weight` must go on for `_LAGS[-1]` zeros past the signal's end.
    """
    width, shortest = _LAGS.size, _LAGS[0]
    marks = (wave.size - _LAGS[-1]) // _MARK
    # Running sums, kept at every mark. With the lags innermost, the processor does several at once.
    cross, power = np.zeros((marks + 1, width)), np.zeros((marks + 1, width))
    for mark in range(marks):
        crosses, powers = cross[mark + 1], power[mark + 1]
        for k in range(width):
            crosses[k], powers[k] = cross[mark, k], power[mark, k]
        for i in range(mark * _MARK, (mark + 1) * _MARK):
            if weight[i]:
                a, later, held = wave[i], wave[i + shortest :], weight[i + shortest :]
                for k in range(width):
                    crosses[k] += 2 * a * later[k]
                    powers[k] += a * a * held[k] + later[k] * later[k]
    for step in range(len(fit)):
        for k in range(width):
            middle, half = step * _STEP - _LAGS[k] // 2 + _MARK // 2, max(_LAGS[k], 100) // 2
            first = min(max((middle - half) // _MARK, 0), marks)
            end = min(max((middle + half) // _MARK, 0), marks)
            if power[end, k] > power[first, k]:
                alike = (cross[end, k] - cross[first, k]) / (power[end, k] - power[first, k])
                fit[step, k] += share * alike


@compiled()
def _best_path(fit: FloatArray) -> IntArray:
    """The column at each step that gives the most fit, less the cost of its changes."""
    steps, width = fit.shape
    total = np.zeros(width)
    origin = np.zeros((steps, width), np.int64)
    for step in range(steps):
        for k in range(width):
            origin[step, k] = k
        # The cost is linear in the change, so one sweep each way finds every best origin.
        for k in range(1, width):
            offer = total[k - 1] - _JUMP_COST / _LAGS[k]
            if offer > total[k]:
                total[k], origin[step, k] = offer, origin[step, k - 1]
        for k in range(width - 2, -1, -1):
            offer = total[k + 1] - _JUMP_COST / _LAGS[k + 1]
            if offer > total[k]:
                total[k], origin[step, k] = offer, origin[step, k + 1]
        for k in range(width):
            total[k] += fit[step, k]
    path = np.zeros(steps, np.int64)
    at = 0
    for k in range(width):
        if total[k] > total[at]:
            at = k
    for step in range(steps - 1, -1, -1):
        path[step] = at
        at = origin[step, at]
    return path
