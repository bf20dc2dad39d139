"""The QRS detector of Dosinas and others (2017), equations 13 to 20.

Departures from the paper:

- It gives no lengths for the moving average and the difference window, and no refractory time.
- Its threshold never falls by itself, so three large artifacts would blind it for good. Here a
  silence starts the learning again, if what follows stands out as beats do.
- It reports the peak of its envelope. Here the filters' delay is taken off, and the beat is
  moved to the R peak.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import median

import numpy as np

from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg._lead import GapBridge, as_lead
from app.signals.ecg._peaks import r_peaks


@dataclass(frozen=True)
class _Constants:
    band_hz: tuple[float, float] = (14.0, 20.0)
    threshold_share: float = 0.32
    """C_QRS of equation 20."""
    remembered: int = 5
    """N_QRS of equation 20."""
    # The rest are ours.
    average_s: float = 0.1
    difference_s: float = 0.1
    refractory_s: float = 0.22
    silence_s: float = 2.0
    least_share: float = 0.01
    standing_out: float = 25.0
    """Beats' envelope against its lower quartile; that of steady noise stays below this."""


_C = _Constants()
_PIECE = 1 << 18


def detect(x: FloatArray, fs: float) -> IntArray:
    envelope, delay = _envelope(x, fs)
    peaks = _select(envelope, _maxima(envelope, fs), fs)
    return r_peaks(x, peaks - delay, round(0.06 * fs))


@lru_cache(maxsize=32)
def _band_pass(fs: float) -> tuple[FloatArray, float]:
    """The eighth-order filter, and its delay in samples at the middle of the band."""
    from scipy import signal

    sections = signal.butter(4, _C.band_hz, "bandpass", fs=fs, output="sos")
    middle = sum(_C.band_hz) / 2
    _, response = signal.sosfreqz(sections, [middle, middle + 0.01], fs=fs)
    return sections, float(np.angle(response[0] / response[1]) / (2 * np.pi * 0.01) * fs)


def _envelope(x: FloatArray, fs: float) -> tuple[FloatArray, int]:
    """Band-passed, squared and averaged; and its delay, by which it is longer than `x`."""
    from scipy import ndimage, signal

    sections, delay = _band_pass(fs)
    power = np.full(x.size + round(delay + _C.difference_s * fs), np.nan)
    power[: x.size] = x
    bridge, state = GapBridge(fs), np.zeros((len(sections), 2))
    for piece in np.split(power, range(_PIECE, power.size, _PIECE)):
        piece[:], state = signal.sosfilt(sections, bridge(as_lead(piece)), zi=state)
    np.square(power, out=power)
    return ndimage.uniform_filter1d(power, round(_C.average_s * fs), output=power), round(delay)


def _maxima(envelope: FloatArray, fs: float) -> IntArray:
    """Where the difference across the moving window turns from rising to falling."""
    length = round(_C.difference_s * fs)
    rising = envelope[length:] > envelope[:-length]
    return np.flatnonzero(rising[:-1] & ~rising[1:]) + 1 + length // 2


def _select(envelope: FloatArray, maxima: IntArray, fs: float) -> IntArray:
    heights = envelope[maxima]
    real = heights > 1e-12 * heights.max(initial=0.0)  # the rest is rounding
    maxima, heights = maxima[real], heights[real]
    beats: list[int] = []
    recent: list[float] = []
    threshold, learned, learn_at = np.inf, 0.0, -1.0
    for k, (at, height) in enumerate(zip(maxima.tolist(), heights.tolist(), strict=True)):
        if at > learn_at:
            learn_at = at + fs
            stop = at + round(3 * _C.silence_s * fs)
            ahead = heights[k : np.searchsorted(maxima, stop)]
            if level := _learn(envelope[at:stop], ahead, min([learned, *recent]), fs):
                learned, recent = level, [level] * _C.remembered
                threshold = _C.threshold_share * level
        if height > threshold and (not beats or at - beats[-1] > _C.refractory_s * fs):
            beats.append(at)
            recent = [*recent[1:], height]
            threshold = _C.threshold_share * median(recent)
            learn_at = at + _C.silence_s * fs
    return np.array(beats, np.int64)


def _learn(envelope: FloatArray, heights: FloatArray, known: float, fs: float) -> float | None:
    """The height of the beats in a few seconds of envelope; None if nothing is like beats."""
    starts = np.arange(0, envelope.size, round(_C.silence_s * fs))
    level = float(np.median(np.maximum.reduceat(envelope, starts)))
    stands_out = level > _C.standing_out * np.quantile(envelope[::4], 0.25)
    # In a very fast rhythm the envelope never comes down, but its peaks are all alike.
    spaced = 2.5 < heights.size * fs / envelope.size < 1 / _C.refractory_s
    racing = spaced and heights.size > 12 and np.quantile(heights, 0.25) > 0.7 * level
    # Far below the beats known so far, it may be no more than the P waves of a standstill.
    large = level > _C.least_share * known or level > _C.standing_out * np.median(heights)
    return level if (stands_out or racing) and large else None
