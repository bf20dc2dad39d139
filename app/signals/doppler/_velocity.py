"""Speed from the Doppler baseband, by Burg's method of order 10 (Okano 2019, section III B).

Departures of both methods: the baseband is decimated first, since order 10 cannot resolve a few
hertz at 40 kHz; a wall filter removes the echo of still tissue; and noise gives no speed.

`okano` reports the highest peak of each frame's spectrum. With under two cycles in a frame, that
peak of a real signal swings with the phase. So `auto` fits the analytic signal, and then measures
the phase that the echo gains along the peaks' track.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import one_channel, runs, stretches, vertex
from app.signals.doppler import _burg

METHODS = ("auto", "okano")
_SOUND_M_S = 1530.0
_PAPER_CARRIER_HZ = 40_000

# These hold at the paper's carrier. Shifts grow with the carrier, so time shrinks with it.
_WORK_HZ = 100
_WALL_HZ = 1.0
_WALL_MOTION_HZ = 2.1
_TOP_HZ = 36.0
_FRAME_S = 0.4
_HOP_S = 0.05
_CONTEXT_S = 6.0
_QUICK_S = 0.022
_SLOW_S = 0.15

_BINS = 512
_BATCH = 4096

ComplexArray = NDArray[np.complex128]


class Velocity(NamedTuple):
    times_s: FloatArray
    speed_m_s: FloatArray


@dataclass(frozen=True)
class Spectrogram:
    times_s: FloatArray
    speed_m_s: FloatArray
    power: FloatArray
    """Times by speeds, in no particular unit; both directions of flow together."""


@dataclass(frozen=True)
class _Echo:
    """A stretch of baseband between the wall filter and the top of the band."""

    z: ComplexArray
    """The analytic signal, if the baseband was real."""
    was_real: bool
    fs: float
    """The sample rate on a clock that is slowed until the carrier is the paper's."""
    times_s: FloatArray
    share: float
    """How much of the stretch's power above the wall filter is in the band."""
    noise: float
    """The noise floor of `z`, as power per hertz."""

    @property
    def centres(self) -> NDArray[np.int64]:
        half = self.samples(_FRAME_S) // 2
        return np.arange(half, len(self.z) - half, self.samples(_HOP_S))

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.fs))

    def spectra(self, analytic: bool, floor: float) -> Iterator[FloatArray]:
        """Burg spectra of the frames around `centres`, a batch at a time."""
        x = self.z.real if self.was_real and not analytic else self.z
        frames = sliding_window_view(x, self.samples(_FRAME_S) | 1)[:: self.samples(_HOP_S)]
        for first in range(0, len(frames), _BATCH):
            yield _burg.spectra(frames[first : first + _BATCH], self.fs, _BINS, floor)


def velocity(
    baseband: NDArray[Any],
    fs: float,
    carrier_hz: float = 40_000,
    theta_deg: float = 0,
    alpha_deg: float = 0,
    method: str = "auto",
) -> Velocity:
    """Speed in m/s, without direction, about 20 times a second.

    `baseband` is one mixer's output, or complex I + jQ. The angles lie between beam and flow.
    Times at which no flow stands out from the noise are left out. At 40 kHz and no angle the
    range is 2 to 68 cm/s.
    """
    if method not in METHODS:
        raise ValueError(f"there is no Doppler method {method!r}; choose from {', '.join(METHODS)}")
    m_per_cycle = _metres_per_cycle(carrier_hz, theta_deg, alpha_deg)
    found = [np.empty((2, 0))]
    for echo, pace in _echoes(baseband, fs, carrier_hz):
        shift_hz, flowing = _follow(echo)
        if (above := _above_wall_motion(echo)) is not None:
            faster_hz, found_above = _follow(above)
            if found_above.mean() > 0.9:
                echo, shift_hz, flowing = above, faster_hz, found_above
        if method == "okano":
            shift_hz = _peaks(echo, analytic=False)
        rows = [echo.times_s[echo.centres], np.abs(shift_hz) * pace * m_per_cycle]
        found.append(np.array(rows)[:, flowing])
    return Velocity(*np.concatenate(found, axis=1))


def spectrogram(
    baseband: NDArray[Any], fs: float, theta_deg: float = 0, alpha_deg: float = 0
) -> list[Spectrogram]:
    """The Burg spectra of a 40 kHz beam's baseband, one item for each unbroken stretch."""
    m_per_cycle = _metres_per_cycle(_PAPER_CARRIER_HZ, theta_deg, alpha_deg)
    parts = []
    for echo, _ in _echoes(baseband, fs, _PAPER_CARRIER_HZ):
        power = np.concatenate(list(echo.spectra(analytic=True, floor=1e-2)))
        bins = np.arange(int(min(_TOP_HZ / echo.fs, 0.5) * _BINS))
        speeds = bins * echo.fs / _BINS * m_per_cycle
        folded = power[:, bins] + power[:, -bins]
        parts.append(Spectrogram(echo.times_s[echo.centres], speeds, folded))
    return parts


def _metres_per_cycle(carrier_hz: float, theta_deg: float, alpha_deg: float) -> float:
    """Equation 7."""
    if not 0 < carrier_hz < math.inf:
        raise ValueError(f"the carrier must be a positive frequency, not {carrier_hz:g} Hz")
    along = 1.0
    for name, angle in (("theta_deg", theta_deg), ("alpha_deg", alpha_deg)):
        cosine = abs(math.cos(math.radians(angle))) if math.isfinite(angle) else 0
        if cosine < 0.01:
            raise ValueError(f"{name} is {angle:g}: a beam across the flow has no Doppler shift")
        along *= cosine
    return _SOUND_M_S / (2 * carrier_hz * along)


def _echoes(baseband: NDArray[Any], fs: float, carrier_hz: float) -> Iterator[tuple[_Echo, float]]:
    """Each stretch, and how much faster real time runs than its clock."""
    x = one_channel(baseband, fs, 50, "Doppler baseband")
    if np.iscomplexobj(x) and not np.any(x.imag[np.isfinite(x)]):
        x = x.real
    real = not np.iscomplexobj(x)
    pace = min(carrier_hz / _PAPER_CARRIER_HZ, max(fs / _WORK_HZ, 1))
    for part in stretches(x, fs, _WORK_HZ * pace, least_s=0.9 / pace):
        rate = part.fs / pace
        # Without their trend the ends are near zero, and the padding adds no step.
        ramp = np.linspace(-1, 1, len(part.x))
        level = part.x - part.x.mean() - ramp * (ramp @ part.x) / (ramp @ ramp)
        length = fft.next_fast_len(len(level) + int(3 * rate))
        spectrum, f = fft.fft(level, length), fft.fftfreq(length, 1 / rate)
        spectrum *= 1 - np.exp(-((f / _WALL_HZ) ** 4))
        total = np.vecdot(spectrum, spectrum).real
        spectrum *= np.clip((_TOP_HZ + 3 - np.abs(f)) / 3, 0, 1)
        if total < 1e-12 * length * len(level):
            continue
        share = float(np.vecdot(spectrum, spectrum).real / total)
        z = fft.ifft(spectrum * 2 * (f > 0) if real else spectrum)[: len(level)]
        floor = np.median(np.abs(spectrum[(np.abs(f) > _TOP_HZ / 2) & (np.abs(f) < _TOP_HZ)]) ** 2)
        noise = float(floor / np.log(2) / len(z) / rate * (4 if real else 1))
        yield _Echo(z, real, rate, part.start_s + np.arange(len(z)) / part.fs, share, noise), pace


def _above_wall_motion(echo: _Echo) -> _Echo | None:
    """The echo behind a higher wall filter, if something as slow as a heartbeat may be hiding
    an even echo of blood."""
    length = fft.next_fast_len(len(echo.z) + echo.samples(3))
    keep = 1 - np.exp(-((fft.fftfreq(length, 1 / echo.fs) / _WALL_MOTION_HZ) ** 12))
    z = fft.ifft(fft.fft(echo.z, length) * keep)[: len(echo.z)]
    power = ndimage.uniform_filter1d(np.abs(z) ** 2, echo.samples(0.2)).clip(1e-30)
    hidden = power.mean() < 0.8 * np.mean(np.abs(echo.z) ** 2)
    even = np.sqrt(power).mean() ** 2 > 0.96 * power.mean()
    return replace(echo, z=z) if hidden and even else None


def _peaks(echo: _Echo, analytic: bool) -> FloatArray:
    """The frequency of the highest peak of each frame's spectrum."""
    found = []
    for power in echo.spectra(analytic, floor=1e-2 if analytic else 1e-9):
        # Near a peak it is the inverse of an AR spectrum that is a parabola.
        depth = -1 / np.maximum(fft.fftshift(power, axes=1), 1e-300)
        found.append((vertex(depth, depth.argmax(axis=1)) / _BINS - 0.5) * echo.fs)
    return np.concatenate(found)


def _follow(echo: _Echo) -> tuple[FloatArray, BoolArray]:
    """The shift at each frame, refined from the phase; and whether there is flow at all."""
    z, fs, centres = echo.z, echo.fs, echo.centres
    peaks_hz = _peaks(echo, analytic=True)

    def smooth(x: NDArray[Any], sigma_s: float) -> NDArray[Any]:
        return np.asarray(ndimage.gaussian_filter1d(x, sigma_s * fs, mode="constant"))

    track_hz = np.interp(np.arange(len(z)), centres, ndimage.median_filter(peaks_hz, 3))
    shift_hz = ndimage.gaussian_filter1d(track_hz, 0.04 * fs, mode="nearest")

    def refined(guess_hz: FloatArray, sigma_s: float) -> FloatArray:
        phase = 2 * np.pi * np.cumsum(guess_hz) / fs
        along = smooth(z * np.exp(-1j * phase), sigma_s)
        weight = np.abs(along) ** 2 + 1e-300
        gained_hz = np.gradient(phase + np.unwrap(np.angle(along))) * fs / (2 * np.pi)
        return np.asarray(smooth(weight * gained_hz, sigma_s) / smooth(weight, sigma_s))

    quick = refined(refined(shift_hz, _QUICK_S), _QUICK_S)
    slow = refined(ndimage.gaussian_filter1d(quick, _SLOW_S * fs), _SLOW_S)
    # The quick estimate counts as far as its swings exceed what noise and ripple would make.
    swing = ndimage.gaussian_filter1d((quick - slow) ** 2, fs)
    power = ndimage.uniform_filter1d(np.abs(z) ** 2, int(2 * fs)).clip(1e-30)
    jitter = echo.noise / power / (32 * np.pi**2.5 * (1.4 * _QUICK_S) ** 3)
    ripple = 0.3 if echo.was_real else 0.2
    trust = np.clip(1 - (2 * jitter + ripple**2) / swing.clip(1e-30), 0, 1)
    shift_hz = slow + trust * (quick - slow)
    return shift_hz[centres], _flowing(echo, track_hz, np.abs(shift_hz))[centres]


def _flowing(echo: _Echo, track_hz: FloatArray, shift_hz: FloatArray) -> BoolArray:
    """Where most of the power follows one track, and is not just drift or the artery's wall."""
    size = min(echo.samples(_CONTEXT_S), len(echo.z))

    def mean(x: NDArray[Any], samples: int = size) -> NDArray[Any]:
        return np.asarray(ndimage.uniform_filter1d(x, samples, mode="reflect"))

    turned = echo.z * np.exp(-2j * np.pi * np.cumsum(track_hz) / echo.fs)
    short = echo.samples(0.2)
    power = np.maximum(mean(np.abs(turned) ** 2, short), 1e-30)
    on_track = np.abs(mean(turned, short)) ** 2 / power
    # Drift and movement are narrow too, but they are slow and they wax and wane.
    evenness = mean(np.sqrt(power)) ** 2 / mean(power)
    steady = evenness > (0.95 if size > echo.samples(_CONTEXT_S / 2) else 0.985)
    flowing = (mean(on_track) > 0.55) & (steady | (mean(shift_hz) > 4))
    flowing &= (mean(on_track, echo.samples(0.8)) > 0.4) & (echo.share > 0.003)
    flowing &= (evenness > 0.5) & (power > 1e-6 * power.mean())
    flowing &= (shift_hz > _WALL_HZ) & (shift_hz < _TOP_HZ)
    for first, last in runs(flowing):
        if last - first < min(echo.samples(0.5), len(flowing) // 2):
            flowing[first:last] = False
    return np.asarray(flowing)
