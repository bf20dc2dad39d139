"""Breathing rate: a fit of harmonics finds the rhythm, and then its cycles are counted.

The fit needs little more than one breath, and is not misled by a sensor that feels breathing in
and breathing out as two bumps. Counting follows breaths of uneven length, which the fit cannot.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from app.signals._arrays import BoolArray, FloatArray
from app.signals.mattress._activity import runs
from app.signals.mattress._prepare import WORK_HZ, Estimate, Spectrum

_RATE_HZ = 5
_PER_MINUTE = np.geomspace(4.5, 54, 250)
_HARMONIC_WEIGHTS = np.where(_PER_MINUTE[:, None] < 7.5, (1.0, 0.4, 0.2), (1.0, 0.75, 0.55))
"""The harmonics of a very slow rate would fit any uneven breathing, so they count for less."""
_PIECE_S = 20
_LEAST_S = 8
_LEAST_CYCLES = 1.15
_OVER_NOISE = 6.0


def respiratory_rate(
    spectrum: Spectrum, still: BoolArray, heart: Estimate | None
) -> Estimate | None:
    """`still` marks the samples to use, at the working rate."""
    # The heart's own rhythm must not pass for breathing, least of all when breathing has stopped.
    top_hz = min(1.3, 0.8 * heart.per_minute / 60) if heart else 1.3
    gain = 1 / (1 + (spectrum.hz / top_hz) ** 16)
    inside = (spectrum.hz > 0.08) & (spectrum.hz < top_hz)
    stretches = [
        (first, end)
        for first, end in runs(still[:: round(WORK_HZ / _RATE_HZ)])
        if end - first >= _LEAST_S * _RATE_HZ
    ]
    for blend in spectrum.blends(0.1, 0.7) if stretches else ():
        terms = blend @ spectrum.terms
        power = terms[inside] ** 2
        if power.mean() <= _OVER_NOISE * (blend**2 @ spectrum.floor):
            continue
        if heart and power.sum() < 0.03 * np.sum(terms[spectrum.hz >= top_hz] ** 2):
            continue
        wave = spectrum.wave(terms * gain, _RATE_HZ)
        found = _measure([wave[first:end] for first, end in stretches])
        if not found or found.per_minute > 0.95 * 60 * top_hz:
            continue
        # Slow noise can look like a breath or two, so with no heartbeat the proof must be better.
        breaths = found.per_minute * still.sum() / WORK_HZ / 60
        if found.quality >= (0.35 if heart else max(0.75, 1 - 0.01 * breaths**2)):
            return found
    return None


def pauses(x: FloatArray, fs: float) -> list[tuple[int, int]]:
    """Seconds of one still channel in which breathing had stopped, for 10 s or more."""
    spectrum = Spectrum(x[None], fs)
    wave = spectrum.wave(spectrum.terms[0] * spectrum.band(0.08, 0.6), _RATE_HZ)
    # The slope, since a breath that is held leaves the sensor at some level other than zero.
    swing = np.sqrt(_running_mean(np.gradient(wave) ** 2, 3 * _RATE_HZ).clip(0))[2::_RATE_HZ]
    return [
        (first, end)
        for first, end in runs(swing < 0.25 * np.quantile(swing, 0.9))
        if first >= _LEAST_S
        and end - first >= 10
        and np.median(swing[max(first - 30, 0) : first]) > 5 * np.median(swing[first:end])
    ]


def _measure(waves: list[FloatArray]) -> Estimate | None:
    size = min(_PIECE_S * _RATE_HZ, max(wave.size for wave in waves))
    waves = [wave for wave in waves if wave.size >= size]
    pieces = np.vstack(
        [sliding_window_view(wave, size)[:: -_RATE_HZ * _PIECE_S // 4] for wave in waves]
    )
    trend, shapes = _shapes(size)
    pieces = pieces - pieces @ trend @ trend.T
    pieces /= np.maximum(np.linalg.norm(pieces, axis=1, keepdims=True), 1e-300)
    parts = ((pieces @ shapes) ** 2).reshape(len(pieces), _PER_MINUTE.size, -1)
    shares = parts[..., ::2] + parts[..., 1::2]
    best = int((shares.mean(axis=0) * _HARMONIC_WEIGHTS).sum(axis=1).argmax())
    rate = float(_PER_MINUTE[best])
    if best in (0, _PER_MINUTE.size - 1) or rate * size / _RATE_HZ / 60 < _LEAST_CYCLES:
        return None
    if _is_second_harmonic(shares[..., 0].mean(axis=0), rate, size) or _alternates(pieces, rate):
        rate /= 2
    near = np.abs(_PER_MINUTE / rate - 1) < 0.15
    quality = float(shares[:, near].sum(axis=2).max(axis=1).mean())
    period = 60 * _RATE_HZ / rate
    if sum(wave.size for wave in waves) < 3 * period:
        return Estimate(rate, quality)
    cycles = np.concatenate([_cycles(wave, period) for wave in waves])
    # A pause in breathing, or a bump too many, makes one cycle unlike the rest.
    usual = cycles[(cycles > 0.6 * period) & (cycles < 1.6 * period)]
    if usual.size < 2 or usual.size < 0.75 * cycles.size:
        return Estimate(rate, quality * (1 if cycles.size < 3 else 0.7))
    return Estimate(float(60 * _RATE_HZ / usual.mean()), quality)


def _is_second_harmonic(shares: FloatArray, rate: float, size: int) -> bool:
    """Whether a clear line stands at half the rate. A piezo's two bumps can be nearly equal."""
    if rate / 2 * size / _RATE_HZ / 60 < 2.5:
        return False
    below, half, above, own = np.interp(rate * np.array([0.3, 0.5, 0.72, 1]), _PER_MINUTE, shares)
    return bool(half > 0.12 * own and half > 2.5 * max(below, above))


def _alternates(pieces: FloatArray, rate: float) -> bool:
    """Whether each bump is clearly more like the next but one than like the next."""
    period, size = 60 * _RATE_HZ / rate, pieces.shape[1]
    if size < 5 * period:
        return False

    sums = fft.irfft(np.abs(fft.rfft(pieces, 2 * size)) ** 2)[:, :size]
    energy = (
        np.cumsum(pieces**2, axis=1)[:, ::-1] + np.cumsum(pieces[:, ::-1] ** 2, axis=1)[:, ::-1]
    )
    likeness = 2 * sums / energy.clip(1e-300)
    one, two = (
        likeness[:, int(0.9 * lag) : int(1.1 * lag) + 2].max(axis=1).mean()
        for lag in (period, 2 * period)
    )
    return bool(two > one + 0.1)


def _cycles(wave: FloatArray, period: float) -> FloatArray:
    """Breath lengths in samples, between like crossings of the wave's own running mean."""
    detail = wave - _running_mean(wave, period, keep_inside=True)
    smooth = _running_mean(_running_mean(detail, period / 2), period / 3)
    lengths = []
    swing = 0.25 * smooth.std()
    for side in (smooth, -smooth):
        at = np.flatnonzero((side[:-1] <= 0) & (side[1:] > 0)) + 1
        at = at[np.maximum.reduceat(side, at) > swing]
        at = at[(at > period / 4) & (at < wave.size - period / 4)]
        lengths.append(np.diff(at - side[at] / (side[at] - side[at - 1])))
    return np.concatenate(lengths)


def _running_mean(wave: FloatArray, width: float, keep_inside: bool = False) -> FloatArray:
    """At the ends the span is cut short, or with `keep_inside` slid inwards."""
    edges = np.arange(wave.size + 1)
    middles = edges[:-1] + 0.5
    if keep_inside:
        middles = middles.clip(width / 2, wave.size - width / 2)
    first, end = (middles - width / 2).clip(0), (middles + width / 2).clip(None, wave.size)
    total = np.append(0, np.cumsum(wave))
    mean: FloatArray = (np.interp(end, edges, total) - np.interp(first, edges, total)) / (
        end - first
    )
    return mean


@lru_cache(maxsize=16)
def _shapes(size: int) -> tuple[FloatArray, FloatArray]:
    """Orthonormal columns: a line, and for each rate its harmonics' sines and cosines beyond it."""
    t = np.arange(size) / _RATE_HZ
    line = np.column_stack([np.ones(size), t])
    angle = 2 * np.pi * _PER_MINUTE[:, None] / 60 * t
    waves = [wave(k * angle) for k in (1, 2, 3) for wave in (np.cos, np.sin)]
    columns = np.concatenate([np.tile(line, (len(angle), 1, 1)), np.stack(waves, axis=2)], axis=2)
    basis = np.linalg.qr(columns).Q
    return basis[0, :, :2], basis[:, :, 2:].transpose(1, 0, 2).reshape(size, -1)
