"""One window of the film's signal: its slow wave, and the loudness of its sounds."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from app.signals._arrays import FloatArray
from app.signals._stretches import flat, runs, stretches

FRAME_HZ = 50
LEAST_S = 4.0
_WORK_HZ = 300, 900
"""The paper's rate, and a faster one for sensors that hear the higher sounds."""
_BANDS_HZ = ((18, 40), (35, 70), (65, 140), (130, 380))


class UnusableSignal(Exception):
    """Its message is the reason, in plain words."""


@dataclass(frozen=True)
class Film:
    x: FloatArray
    """At `fs`: a whole multiple of FRAME_HZ."""
    fs: int
    bands: FloatArray
    """Bands by frames: the amplitude of the sound in each."""
    swell: FloatArray
    """The wave from 1 to 12 Hz, by frames."""
    start_s: float

    @property
    def length_s(self) -> float:
        return len(self.x) / self.fs

    @property
    def loudness(self) -> FloatArray:
        return np.asarray(np.sqrt((self.bands**2).sum(axis=0)))


@dataclass(frozen=True)
class Heartbeats:
    times_s: FloatArray
    """From the film's start."""
    intervals_s: FloatArray
    """Only those between two neighbouring beats that were both found."""
    likeness: float


def prepare(x: FloatArray, fs: float) -> Film:
    """The longest unbroken stretch of `x`."""
    parts = list(stretches(x, fs, _WORK_HZ[1], LEAST_S))
    if not parts:
        if flat(x, fs).any():
            raise UnusableSignal("the signal is flat or railed")
        raise UnusableSignal(f"under {LEAST_S:g} s of unbroken signal")
    part = max(parts, key=lambda stretch: len(stretch.x))
    # Among knocks on a silent sensor, some short stretch is bound to look like a rhythm.
    silent = runs(flat(x, fs))
    if part.end_s - part.start_s < 2 * LEAST_S and any(a > 0 and b < len(x) for a, b in silent):
        raise UnusableSignal("the signal comes and goes, and is flat in between")
    raw = x[round(part.start_s * fs) : round(part.end_s * fs)]
    # One limit alone may just be the floor of a signal that rests at zero.
    at_limits = np.mean(raw == np.nanmax(raw)), np.mean(raw == np.nanmin(raw))
    if min(at_limits) > 0.05 and sum(at_limits) > 0.3:
        raise UnusableSignal("the signal is clipped at both limits for much of the time")
    return measure(part.x, part.fs, part.start_s)


def measure(x: FloatArray, fs: float, start_s: float = 0.0) -> Film:
    """`x` has no missing samples."""
    work_hz = _WORK_HZ[1] if fs >= 800 else _WORK_HZ[0]
    if fs != work_hz:
        ratio = Fraction(work_hz / fs).limit_denominator(500)
        x = signal.resample_poly(x, ratio.numerator, ratio.denominator, padtype="line")
    step = work_hz // FRAME_HZ
    bands = [
        ndimage.gaussian_filter1d(band(x, work_hz, low, high) ** 2, 0.012 * work_hz)[::step]
        for low, high in _BANDS_HZ
        if low < 0.35 * min(fs, work_hz)
    ]
    return Film(x, work_hz, np.sqrt(bands), band(x, work_hz, 1, 12)[::step], start_s)


@lru_cache(maxsize=32)
def _sections(fs: int, low_hz: float, high_hz: float) -> FloatArray:
    if not low_hz:
        return np.asarray(signal.butter(4, high_hz, fs=fs, output="sos"))
    return np.asarray(signal.butter(3, (low_hz, high_hz), "bandpass", fs=fs, output="sos"))


def band(x: FloatArray, fs: int, low_hz: float, high_hz: float) -> FloatArray:
    """Butterworth, run both ways so that nothing is delayed; a low-pass if `low_hz` is 0."""
    return np.asarray(signal.sosfiltfilt(_sections(fs, low_hz, high_hz), x, padlen=fs // 2))
