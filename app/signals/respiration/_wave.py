"""Cleans a breathing signal with a low-pass that follows the breathing rate.

No fixed cut-off suits both a walker, who sways at 0.8 Hz, and someone who pants at 0.8 Hz. So a
short-term spectrum finds the breathing, any gait and any ripple from the heart, and the cut-off
goes between them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import Stretch
from app.signals.respiration._belt import low_pass

_FRAME_S = 24.0
_HOP_S = 2.0
_LEANING_HZ = 0.05
_BREATHING_HZ = (0.07, 1.15)
_STEPS_HZ = (1.3, 3.2)
_CUTOFFS_HZ = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)


@dataclass(frozen=True)
class Wave:
    """Every array has one value for each sample."""

    y: FloatArray
    fs: float
    usual: FloatArray
    """The size of an ordinary swing in the half minute around."""
    noise: FloatArray
    """The RMS that the sensor's white noise leaves in `y`."""
    smooth: BoolArray
    """Where the wave is much smoother than white noise, drift or steps are."""
    periodic: BoolArray
    """Where the spectrum of the minute around has a line in the breathing band."""


def clean(part: Stretch) -> Wave:
    fs, samples = part.fs, np.arange(len(part.x))
    x = part.x - low_pass(part.x, fs, _LEANING_HZ, order=2)
    hz, power = _spectra(x, fs)
    middles = np.arange(len(power)) * round(_HOP_S * fs) + min(len(x), _FRAME_S * fs) / 2

    def by_sample(by_frame: FloatArray) -> FloatArray:
        return np.asarray(np.interp(samples, middles, by_frame))

    # Evening out the size keeps one jolt from deciding every frame that it falls in.
    level = np.sqrt(np.abs(ndimage.uniform_filter1d(x * x, round(8 * fs))))
    _, even_power = _spectra(x / np.maximum(level, 1e-12), fs)
    breathing_hz, cutoff_hz = _choose_cutoffs(hz, even_power)
    rung = np.interp(by_sample(cutoff_hz), _CUTOFFS_HZ, np.arange(len(_CUTOFFS_HZ)))
    y = np.zeros(len(x))
    for k in range(int(rung.min()), int(np.ceil(rung.max())) + 1):
        y += np.maximum(1 - np.abs(rung - k), 0) * low_pass(x, fs, _CUTOFFS_HZ[k])

    # The lower quartile passes over the lines of gait and hum.
    fast = (hz > min(2.5, 0.3 * fs)) & (hz < 5)
    floor = 1.6 * np.quantile(power[:, fast], 0.25, axis=1)
    return Wave(
        y,
        fs,
        usual=_usual_swing(y, fs, by_sample(1 / breathing_hz)),
        noise=by_sample(np.sqrt(floor * 2 * cutoff_hz / fs)),
        smooth=by_sample(_smoothness(hz, power * np.sin(np.pi * hz / fs) ** 2, fast)) > 20,
        periodic=by_sample(_line(hz, even_power)) > 5,
    )


def _smoothness(hz: FloatArray, slope_power: FloatArray, fast: BoolArray) -> FloatArray:
    """The breathing band's peak over the fast band. A random walk has about 7, and briefly 20."""
    peak = slope_power[:, (hz >= _BREATHING_HZ[0]) & (hz <= _BREATHING_HZ[1])].max(axis=1)
    ratio = peak / np.maximum(1.6 * np.quantile(slope_power[:, fast], 0.25, axis=1), 1e-30)
    lasting = ndimage.median_filter(ratio, min(31, len(ratio) | 1), mode="mirror")
    return np.asarray(np.maximum(lasting, ratio / 2.5))


def _line(hz: FloatArray, power: FloatArray) -> FloatArray:
    """How far the best line stands above the higher of its two sides."""
    if len(power) < 8:
        return np.zeros(len(power))
    steady = ndimage.uniform_filter1d(power, 19, axis=0)
    at = np.flatnonzero((hz > 0.15) & (hz < 0.65))
    below, above = (
        (steady[:, (near * at).astype(int)] + steady[:, (far * at).astype(int)]) / 2
        for near, far in ((0.6, 0.45), (1.45, 1.6))
    )
    return np.asarray((steady[:, at] / np.maximum(np.maximum(below, above), 1e-30)).max(axis=1))


def _spectra(x: FloatArray, fs: float) -> tuple[FloatArray, FloatArray]:
    """Frequencies, and each frame's smoothed power, scaled so that white noise has its variance."""
    size = min(len(x), round(_FRAME_S * fs))
    taper = signal.windows.hann(size)
    frames = sliding_window_view(x, size)[:: round(_HOP_S * fs)] * (taper / np.linalg.norm(taper))
    length = fft.next_fast_len(round(2 * _FRAME_S * fs), real=True)
    power = np.abs(fft.rfft(frames, length)) ** 2
    for axis in (0, 1):
        power = ndimage.correlate1d(power, np.full(3, 1 / 3), axis)
    return fft.rfftfreq(length, 1 / fs), power


def _choose_cutoffs(hz: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each frame's breathing frequency, and its cut-off."""
    rows = np.arange(len(power))
    in_band = (hz >= _BREATHING_HZ[0]) & (hz <= _BREATHING_HZ[1])
    step = (power * ((hz >= _STEPS_HZ[0]) & (hz <= _STEPS_HZ[1]))).argmax(axis=1)
    # A breath's second harmonic is weaker than its first; a step is stronger than its sway.
    rival = np.maximum(power[rows, step // 2], 0.3 * (power * in_band).max(axis=1))
    sway_hz = np.where(power[rows, step] > rival, hz[step] / 2, np.inf)

    # Leaning lies below most breathing, and the heart above it.
    likely = in_band * np.minimum(hz, 0.4) / (1 + (hz / 0.9) ** 4)
    best = (power * likely * (hz < 0.88 * sway_hz[:, None])).argmax(axis=1)
    breathing_hz = ndimage.median_filter(np.maximum(hz[best], _BREATHING_HZ[0]), 5, mode="nearest")

    breath = (power * (np.abs(hz - breathing_hz[:, None]) < 0.1)).sum(axis=1)
    above = (hz > np.maximum(1.5 * breathing_hz[:, None], 0.75)) & (hz < 1.5)
    rippled = (power * above).sum(axis=1) > 0.3 * breath
    ceiling_hz = np.where(rippled, np.maximum(1.6 * breathing_hz, 0.55), np.inf)
    ceiling_hz = ndimage.minimum_filter1d(np.minimum(ceiling_hz, 0.65 * sway_hz), 5)
    # Across a change of rate the faster side decides, since too high a cut-off costs less.
    wanted_hz = np.maximum(2 * ndimage.maximum_filter1d(breathing_hz, 5), 0.9)
    cutoff_hz = np.minimum(wanted_hz, np.maximum(ceiling_hz, 1.15 * breathing_hz))
    return breathing_hz, np.clip(cutoff_hz, _CUTOFFS_HZ[0], _CUTOFFS_HZ[-1])


def _usual_swing(y: FloatArray, fs: float, period_s: FloatArray) -> FloatArray:
    """The median over half a minute of the wave's range within a little over one period."""
    step = round(fs)
    widths_s = np.array([2.0, 3.0, 4.5, 7.0, 10.0])
    ranges = np.array(
        [
            (ndimage.maximum_filter1d(y, size) - ndimage.minimum_filter1d(y, size))[::step]
            for size in np.rint(widths_s * fs).astype(int)
        ]
    )
    width = np.searchsorted(widths_s[:-1], 1.2 * period_s[::step])
    usual = ndimage.median_filter(ranges[width, np.arange(len(width))], min(31, len(width) | 1))
    return np.asarray(np.interp(np.arange(len(y)) / step, np.arange(len(usual)), usual))
