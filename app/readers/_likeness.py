"""Tells an ECG from other signals by its shape, whatever its scale and sign.

A stretch counts if it has sharp beats that resemble each other, or the even swing of ventricular
fibrillation or tachycardia. The thresholds were set on half of the records that
`benchmarks/ecg_check.py` reads, which scores the other half.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from app.signals._arrays import FloatArray

LEAST_SHARE = 0.2
"""Of a signal, for it to pass as ECG."""
_RATE_HZ = 100
_USUAL_RATES_HZ = (100, 140, 200, 280, 400, 560, 800, 1100)
_STRETCH_S = 6
_LEAST_S = 3
_MOST_STRETCHES = 120
_HALF_BEAT = 25
"""Samples on each side of a peak."""
_FLANKS = np.r_[-20:-13, 14:21]
_NO_DRIFT = signal.butter(2, 1, "high", fs=_RATE_HZ, output="sos")
_QRS_BAND = signal.butter(3, (9, 35), "band", fs=_RATE_HZ, output="sos")
_NO_MUSCLE = signal.butter(2, 22, fs=_RATE_HZ, output="sos")


@dataclass(frozen=True)
class _Shape:
    peaks: int
    prominence: float
    """The second tallest peak of the QRS band, over that band's lower quartile."""
    brevity: float
    """A peak over the same band 0.14 to 0.2 s away. A burst of alpha waves lasts longer."""
    sharpness: float
    """How much of a peak's height is in the QRS band. A pulse wave has next to none."""
    resemblance: float
    """The usual correlation of a peak with the one most like it."""
    main_hz: float
    swing_share: float
    """Of the power, at 2.2 to 9 Hz."""
    sound_share: float
    """Above 20 Hz, where heart sounds and muscle are."""
    drift_share: float
    """Below 0.7 Hz, where breathing is."""

    @property
    def has_beats(self) -> bool:
        is_sharp = self.prominence > 3 and self.brevity > 2 and self.sharpness > 0.25
        in_band = self.sound_share < 0.45 and self.drift_share < 0.95
        return is_sharp and in_band and self.resemblance > (0.83 if self.peaks > 2 else 0.95)

    @property
    def has_clear_beats(self) -> bool:
        is_sharp = self.prominence > 10 and self.sharpness > 0.35 and self.drift_share < 0.5
        return self.has_beats and is_sharp and self.peaks > 2 and self.resemblance > 0.97

    @property
    def is_ventricular(self) -> bool:
        slowest_hz = 2.0 if self.sharpness > 0.12 else 3.0
        is_even = self.swing_share > 0.55 and slowest_hz <= self.main_hz <= 8
        # Late fibrillation is slower, but unlike a pulse wave it has some edge and never rests.
        is_slow = self.swing_share > 0.4 and 0.12 < self.sharpness < 0.28 and self.prominence < 4
        return (is_even or is_slow) and self.drift_share < 0.8


def ecg_share(x: FloatArray, fs: float) -> float | None:
    """The share of the signal that looks like ECG; None if none of it can be judged."""
    shapes = [_shape(stretch, fs) for stretch in _stretches(x, fs)]
    if not shapes:
        return None
    share = float(np.mean([shape.has_beats or shape.is_ventricular for shape in shapes]))
    # A few clear beats are enough: the rest may be asystole.
    return max(share, LEAST_SHARE) if any(s.has_clear_beats for s in shapes) else share


def is_ecg_at_some_rate(x: FloatArray) -> bool:
    """For bare counts, which may be intervals. An early beat in those is too brief to pass."""
    for fs in _USUAL_RATES_HZ:
        shapes = [_shape(stretch, fs) for stretch in _stretches(x[: 30 * fs], fs)]
        beats = sum(
            s.has_beats and s.peaks > 3 and s.sound_share < 0.25 and s.resemblance > 0.92
            for s in shapes
        )
        if beats > len(shapes) / 2:
            return True
    return False


def _stretches(x: FloatArray, fs: float) -> list[FloatArray]:
    """Spread over the signal, without those that are mostly missing or flat."""
    size = min(x.size, round(_STRETCH_S * fs))
    if size < _LEAST_S * fs:
        return []
    count = min(_MOST_STRETCHES, 2 * x.size // size - 1)
    found = []
    for first in np.linspace(0, x.size - size, count).astype(int):
        stretch = x[first : first + size]
        held = np.flatnonzero(np.isfinite(stretch))
        if held.size > size / 2 and stretch[held].min() < stretch[held].max():
            scaled = stretch[held] / np.abs(stretch[held]).max()
            found.append(np.interp(np.arange(size), held, scaled))
    return found


def _shape(stretch: FloatArray, fs: float) -> _Shape:
    x = _resampled(stretch, fs)
    wide, qrs = signal.sosfiltfilt(_NO_DRIFT, x), signal.sosfiltfilt(_QRS_BAND, x)
    envelope = np.sqrt(np.maximum(ndimage.uniform_filter1d(qrs**2, 9), 1e-30))
    peaks = signal.find_peaks(envelope[_HALF_BEAT:-_HALF_BEAT], distance=22)[0] + _HALF_BEAT
    # A counter or a marker has sharp edges that repeat, but steps of only a few sizes.
    if peaks.size < 2 or np.unique(np.round(np.diff(stretch) / np.ptp(stretch), 6)).size < 6:
        return _Shape(peaks.size, 0, 0, 0, 0, 0, 0, 0, 1)
    peaks = peaks[np.argsort(-envelope[peaks])]
    # Measured from the second tallest, so that one artefact does not hide the beats.
    peaks = peaks[envelope[peaks] >= envelope[peaks[1]] / 2][:12]
    heights = [
        np.ptp(qrs[at - 10 : at + 11]) / (np.ptp(wide[at - _HALF_BEAT : at + _HALF_BEAT]) or 1)
        for at in peaks
    ]
    power = np.abs(np.fft.rfft(x * signal.windows.tukey(x.size, 0.3))) ** 2 + 1e-30
    hz = np.fft.rfftfreq(x.size, 1 / _RATE_HZ)
    return _Shape(
        peaks.size,
        envelope[peaks[1]] / np.percentile(envelope, 25),
        float(np.median(envelope[peaks] / envelope[peaks[:, np.newaxis] + _FLANKS].mean(axis=1))),
        float(np.median(heights)),
        _resemblance(np.gradient(signal.sosfiltfilt(_NO_MUSCLE, wide)), peaks.tolist()),
        hz[np.argmax(power * (hz >= 0.7))],
        power[(hz >= 2.2) & (hz < 9)].sum() / power[hz >= 0.7].sum(),
        power[hz >= 20].sum() / power[hz >= 2].sum(),
        power[hz < 0.7].sum() / power.sum(),
    )


def _resampled(x: FloatArray, fs: float) -> FloatArray:
    """At 100 Hz, with no mains hum. Mirrored first, so that its ends make no false peaks."""
    size = round(x.size * _RATE_HZ / fs)
    x = signal.detrend(x)
    spectrum = np.fft.rfft(np.concatenate([x, x[::-1]]))[: size + 1]
    hz = np.arange(spectrum.size) * fs / (2 * x.size)
    return np.fft.irfft(spectrum * np.clip((45 - hz) / 10, 0, 1), 2 * size)[:size]


def _resemblance(slope: FloatArray, peaks: list[int]) -> float:
    views = sliding_window_view(slope, 41)
    views = views - views.mean(axis=1, keepdims=True)
    views /= np.linalg.norm(views, axis=1, keepdims=True) + 1e-30
    firsts = np.array(peaks) - 20
    alike = np.max([views[firsts] @ views[firsts + shift].T for shift in range(-4, 5)], axis=0)
    np.fill_diagonal(alike, -1)
    return float(np.median(alike.max(axis=1)))
