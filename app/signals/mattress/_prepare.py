"""From raw channels to the few waves that the methods work on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from app.signals._arrays import FloatArray

WORK_HZ = 100.0
"""The paper's sample rate. Its wavelet levels mean what it says only at this rate."""

_MAINS_HZ = (50.0, 60.0)
_NOTCH_HZ = 0.5


@dataclass(frozen=True)
class Estimate:
    per_minute: float
    quality: float
    """How well the wave repeats, from 0 to 1."""


def folded_mains_hz(fs: float) -> list[float]:
    """Where sampling puts 50 and 60 Hz, unless a notch there would take the vital signs too."""
    folded = (abs(mains - fs * round(mains / fs)) for mains in _MAINS_HZ)
    return [hz for hz in folded if hz > 8] if fs >= 40 else []


def fill_gaps(x: FloatArray) -> FloatArray:
    """Missing samples bridged by straight lines; a channel with none held becomes zeros."""
    held = np.isfinite(x)
    if held.all():
        return x
    filled = np.where(held, x, 0.0)
    for row in np.flatnonzero(held.any(axis=1) & ~held.all(axis=1)):
        at, holes = np.flatnonzero(held[row]), np.flatnonzero(~held[row])
        filled[row, holes] = np.interp(holes, at, x[row, at])
    return filled


def envelope(wave: FloatArray) -> FloatArray:
    """The wave's loudness between 0.5 and 4 Hz, which tells one beat from one ring of the bed."""
    size = fft.next_fast_len(wave.size + 100)
    loudness = np.abs(fft.ifft(fft.rfft(wave, size), size))[: wave.size]
    hz = np.maximum(np.arange(wave.size) * WORK_HZ / (2 * wave.size), 1e-6)
    gain = 1 / ((1 + (0.5 / hz) ** 4) * (1 + (hz / 4) ** 4))
    slow: FloatArray = fft.idct(fft.dct(loudness) * gain)
    return slow


class Spectrum:
    """Channels as cosine series, so that filtering and resampling are one step with no delay.

    A cosine series mirrors the signal at its ends, which keeps short windows usable to the edge.
    Mains hum is notched out here, wherever sampling has folded it: the paper does that with a
    twin-T circuit, which other hardware may lack.
    """

    def __init__(self, x: FloatArray, fs: float) -> None:
        self.seconds = x.shape[1] / fs
        kept = min(x.shape[1], round(self.seconds * WORK_HZ))
        self.hz: FloatArray = np.arange(kept) / (2 * self.seconds)
        self.terms: FloatArray = fft.dct(x - x.mean(axis=1, keepdims=True), norm="forward")[
            :, :kept
        ]
        top = np.sort(self.terms[:, int(0.6 * kept) :: max(1, kept // 400)] ** 2)
        self.floor: FloatArray = 2.2 * top[:, top.shape[1] // 2]
        """Each channel's noise as the mean square of a term: 2.2 times the median, if Gaussian."""
        for hum_hz in folded_mains_hz(fs):
            self.terms[:, np.abs(self.hz - hum_hz) < _NOTCH_HZ] = 0

    def band(self, low_hz: float, high_hz: float) -> FloatArray:
        """The gain at each term of a fourth-order Butterworth band, run forwards and back."""
        ratio = low_hz / np.maximum(self.hz, 1e-6)
        return 1 / ((1 + ratio**8) * (1 + (self.hz / high_hz) ** 8))

    def wave(self, terms: FloatArray, rate_hz: float = WORK_HZ) -> FloatArray:
        wave: FloatArray = fft.idct(terms, n=round(self.seconds * rate_hz), norm="forward")
        return wave

    def blends(self, low_hz: float, high_hz: float) -> Iterator[FloatArray]:
        """Weights that add the channels up for one band, with their signs put right.

        The first favours the channels furthest above their noise. The second favours what most
        channels share, for when a loose sensor is the loudest.
        """
        if len(self.terms) == 1:
            yield np.ones(1)
            return
        inside = self.terms[:, (self.hz >= low_hz) & (self.hz <= high_hz)]
        products = inside @ inside.T
        power = np.diag(products)
        for scale in (self.floor + 1e-6 * power.max() / inside.shape[1], power):
            gain = 1 / np.sqrt(np.where(scale > 0, scale, np.inf))
            yield gain * np.linalg.eigh(products * np.outer(gain, gain))[1][:, -1]
