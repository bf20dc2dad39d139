"""Pulse transit time, by cross-correlating rising edges only (Okano 2019, section III C).

The reflected wave runs the other way and rides on the top and the fall of each pulse, so it
shortens a delay that is taken from whole pulses.

The paper does not bound the edge. `okano` takes all of it, from foot to peak, in the paper's
band. `auto` stops short of the peak, which the reflection has already reached, and starts before
the foot, without which a delay looks like an offset. It also narrows the band and removes each
channel's wander, and draws each delay towards its neighbours' mean as far as noise explains their
scatter. Both interpolate the correlation's peak, of which the paper says nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, ndimage, signal

from app.signals._arrays import FloatArray, IntArray
from app.signals._stretches import one_channel, stretches, vertex
from app.signals.pulse._beats import Pulses, find_pulses
from app.signals.pulse._wave import band, excerpts, lagged, polarity, unit

_LEAST_CORRELATION = 0.9
_WORK_HZ = 500
_BAND_HZ = {"auto": 18, "okano": 40}
_POOLED_BEATS = 31


@dataclass(frozen=True)
class Transits:
    times_s: FloatArray
    """The beats, at the near site, whose delay could be measured."""
    delays_s: FloatArray
    noise_s: FloatArray
    """The standard error of one beat's delay, before any pooling: each value's quality."""


def transit_times(near: FloatArray, far: FloatArray, fs: float, method: str = "auto") -> FloatArray:
    """Seconds by which each pulse reaches `far` later than `near`, finer than a sample.

    A beat whose two edges do not match, or are not both held, is left out. Delays of up to half
    a beat, and at most 0.35 s, are found; a negative one means that `far` leads.
    """
    return find_transits(near, far, fs, find_pulses(near, fs, method), method).delays_s


def find_transits(
    near: FloatArray, far: FloatArray, fs: float, pulses: Pulses, method: str = "auto"
) -> Transits:
    """`pulses` are those of `near`."""
    a, b = (one_channel(x, fs, 20, "pulse wave").real for x in (near, far))
    if len(a) != len(b):
        raise ValueError(f"near and far must be equally long, not {len(a)} and {len(b)} samples")
    found = [np.empty((3, 0))]
    # As the two parts of one complex signal, the channels share their gaps and their filters.
    for part in stretches(_levelled(a) + 1j * _levelled(b), fs, _WORK_HZ, least_s=2.5):
        inside = (pulses.times_s > part.start_s + 0.3) & (pulses.times_s < part.end_s - 0.2)
        if inside.sum() < 2:
            continue
        # The correlation's peak is a parabola only on a fine grid.
        up = int(np.ceil(_WORK_HZ / part.fs))
        both = signal.resample_poly(part.x, up, 1, window=("kaiser", 10), padtype="reflect")
        both *= np.median(pulses.polarity[inside]) or 1
        times_s = pulses.times_s[inside]
        at = np.rint((times_s - part.start_s) * part.fs * up).astype(np.int64)
        delays_s, noise_s = _compare(both.real, both.imag, part.fs * up, at, method)
        found.append(np.array([times_s, delays_s, noise_s])[:, np.isfinite(delays_s)])
    return Transits(*np.concatenate(found, axis=1))


def _levelled(x: FloatArray) -> FloatArray:
    held = np.isfinite(x)
    return np.where(held, x / ((np.std(x[held]) if held.any() else 0) or 1), np.nan)


def _compare(
    near: FloatArray, far: FloatArray, fs: float, at: IntArray, method: str
) -> tuple[FloatArray, FloatArray]:
    """Each beat's delay in seconds, NaN if its edges do not match, and its standard error."""
    period = float(np.median(np.diff(at)))
    offset, sign = _coarse_lag(near, far, fs, at, int(min(0.35 * fs, period / 2)))
    reach = round(0.012 * fs)
    top_hz = _BAND_HZ[method]
    near, far = band(near, fs, 0, top_hz), band(sign * far, fs, 0, top_hz)
    if method == "okano":
        before, after = _edge(near, fs, at, period, 1.0)
    else:
        before, after = _edge(near, fs, at, period, 0.95)
        before += round(min(0.05 * fs, 0.06 * period))
        near, far = _steadied(near, at, before), _steadied(far, at + offset, before)
    edges = excerpts(near, at, before, after)
    later = (at + offset).clip(0, len(far) - 1)
    r = lagged(edges, excerpts(far, later, before + reach, after + reach))
    best, correlation = r.argmax(axis=1), r.max(axis=1)
    good = (correlation > _LEAST_CORRELATION) & (best > 0) & (best < 2 * reach)
    good &= (np.minimum(at, later) > before + reach) & (later + after + reach < len(far))
    # Any two rises correlate well, so the far channel must also follow the near one's whole beat.
    half = round(min(0.3 * fs, period / 2))
    slopes = [
        np.diff(excerpts(band(x, fs, 0, 8), i, half, half)) for x, i in ((near, at), (far, later))
    ]
    follows = np.einsum("ij,ij->i", unit(slopes[0]), unit(slopes[1])) > 0.7
    good &= follows & (follows.mean() > 0.25)
    delays = np.where(good, offset + vertex(r, best) - reach, np.nan)
    variance = np.inf
    if good.sum() >= 3:
        matched = excerpts(far, (later + best - reach)[good], before, after)
        variance = _noise_variance(edges[good], matched, top_hz / fs)
        if method == "auto":
            delays[good] = _pooled(delays[good], variance)
    return delays / fs, np.full(len(at), np.sqrt(variance) / fs)


def _noise_variance(near: FloatArray, far: FloatArray, cycles_per_sample: float) -> float:
    """The variance, in samples squared, that noise gives the delay between two rows of edges.

    Offset, gain and delay explain part of how the edges differ. The rest shows the noise.
    """
    edge = unit(unit(near).mean(axis=0))
    slope = np.gradient(edge)
    basis = np.linalg.qr(np.column_stack([np.ones_like(edge), edge, slope]))[0]
    rest = unit(far) - unit(near)
    rest -= rest @ basis @ basis.T
    energy = 1.2 * np.median(((rest - rest.mean(axis=0)) ** 2).sum(axis=1))
    covariance = linalg.toeplitz(np.sinc(1.8 * cycles_per_sample * np.arange(len(edge))))
    explained = np.diag(basis.T @ covariance @ basis)
    power = energy / max(len(edge) - explained.sum(), 0.02 * len(edge))
    return float(power * explained[2] / (basis[:, 2] @ slope) ** 2)


def _pooled(delays: FloatArray, noise_variance: float) -> FloatArray:
    """A Wiener filter over beats: a clean signal keeps each beat's own delay."""
    size = min(_POOLED_BEATS, len(delays))
    mean = ndimage.uniform_filter1d(delays, size, mode="reflect")
    scatter = ndimage.uniform_filter1d((delays - mean) ** 2, size, mode="reflect")
    # Both variances are rough, so noise gets the benefit of the doubt.
    own = np.clip(1 - 1.7 * noise_variance / np.maximum(scatter, 1e-30), 0, 1)
    return np.asarray(mean + own * (delays - mean))


def _coarse_lag(
    near: FloatArray, far: FloatArray, fs: float, at: IntArray, reach: int
) -> tuple[int, float]:
    """The lag in samples between the mean upstrokes, and -1 if `far` is wired the other way."""
    half = round(0.08 * fs)
    near, far = band(near, fs, 0.5, 12), band(far, fs, 0.5, 12)
    upstroke = np.median(excerpts(np.gradient(near), at, half, half), axis=0).clip(0)
    beat = np.median(excerpts(np.gradient(far), at, half + reach, half + reach), axis=0)
    match = np.correlate(beat, upstroke, "valid")
    sign = polarity(far, fs) * polarity(near, fs)
    return int(np.argmax(sign * match)) - reach, sign


def _edge(x: FloatArray, fs: float, at: IntArray, period: float, share: float) -> tuple[int, int]:
    """Samples from the mean pulse's foot to its steepest point, and on to `share` of its rise."""
    half = round(min(0.25 * fs, period / 2))
    rows = excerpts(x, at, half, half)
    mean = band(np.median(rows - rows[:, [half]], axis=0), fs, 0, 20)
    level = np.gradient(mean) < 0.1 * np.gradient(mean)[half]
    level[[0, -1]] = True
    foot, peak = half - np.argmax(level[half::-1]), half + np.argmax(level[half:])
    end = np.argmax(mean[half : peak + 1] - mean[foot] >= share * (mean[peak] - mean[foot]))
    return max(int(half - foot), 3), max(int(end), 3)


def _steadied(x: FloatArray, at: IntArray, before: int) -> FloatArray:
    """`x` less a spline through its level before each beat.

    A high-pass filter would smear the reflected wave into the edge.
    """
    knots = np.unique(at[(at >= before) & (at < len(x))])
    if len(knots) < 3:
        return x
    size = max(2, before // 2)
    levels = excerpts(x, knots - before, 0, size).mean(axis=1)
    wander = interpolate.CubicSpline(knots - before + size / 2, levels)
    return np.asarray(x - wander(np.arange(len(x))))
