"""The breath detector of Dosinas and others (2017), equations 1 to 12.

Departures from the paper:

- It gives no lengths for the moving average and the two difference windows; ours are below.
- Its threshold never falls by itself, so three large artifacts would blind it for good. Here,
  after a silence, the threshold is learnt again from the signal that follows.
- It says nothing of noise alone. Here a wave must also stand clear of the noise.
- The filters' delays are taken off, so that an index marks the inspiration itself.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy import ndimage, signal

from app.signals._arrays import FloatArray, IntArray
from app.signals._stretches import Stretch


@dataclass(frozen=True)
class _Constants:
    cutoff_hz: float = 5.0
    order: int = 6
    """The filter of equation 1."""
    threshold_share: float = 0.36
    remembered: int = 5
    """C_R and N_RP of equation 12."""
    # The rest are ours.
    average_s: float = 0.55
    """One step of a walk, which the average then cancels."""
    peak_window: float = 0.3
    trough_window: float = 0.4
    """l+ and l- as shares of the period: about one inspiration, and a little more."""
    period_s: tuple[float, float] = (1.0, 6.0)
    """The windows follow the period within these limits."""
    silence_s: float = 12.0
    learning_s: float = 15.0


_C = _Constants()


def detect(part: Stretch) -> tuple[IntArray, FloatArray]:
    """Inspiration peaks as indices into `part`, and each one's rise from the trough before."""
    fs = part.fs
    wave = _smooth(part.x, fs)
    values = wave.tolist()
    peaks: list[int] = []
    swings: list[float] = []
    recent: list[float] = []
    periods = [3.0 * fs]
    trough, learn_at = values[0], 0.0
    up, down = _windows(periods, fs)
    for i in range(1, len(values)):
        if i > learn_at:
            recent = [_usual_swing(wave, i, fs)] * _C.remembered
            learn_at = i + _C.silence_s * fs
        if _difference(values, i - 1, down) <= 0 < _difference(values, i, down):
            trough = min(trough, values[max(i - round(down / 2), 0)])
        if _difference(values, i - 1, up) >= 0 > _difference(values, i, up):
            at = i - round(up / 2)
            if at <= (peaks[-1] if peaks else 0):
                continue
            swing = values[at] - trough
            if swing > _C.threshold_share * median(recent):
                if peaks:
                    periods = [*periods[-2:], at - peaks[-1]]
                    up, down = _windows(periods, fs)
                peaks.append(at)
                swings.append(swing)
                recent = [*recent[1:], swing]
                trough, learn_at = np.inf, i + _C.silence_s * fs
    return np.array(peaks, np.int64), np.array(swings)


def _smooth(x: FloatArray, fs: float) -> FloatArray:
    """Equations 1 and 2. A signal sampled too slowly to hold 5 Hz needs no low-pass."""
    if fs > 2.2 * _C.cutoff_hz:
        sections = signal.butter(_C.order, _C.cutoff_hz, fs=fs, output="sos")
        _, response = signal.sosfreqz(sections, [0.25], fs=fs)
        delay = round(-np.angle(response[0]) / (2 * np.pi * 0.25) * fs)
        x = signal.sosfilt(sections, np.pad(x - x[0], (0, delay), mode="edge"))[delay:]
    return np.asarray(ndimage.uniform_filter1d(x, round(_C.average_s * fs) | 1, mode="nearest"))


def _difference(values: list[float], i: int, length: int) -> float:
    return values[i] - values[max(i - length, 0)]


def _windows(periods: list[float], fs: float) -> tuple[int, int]:
    period = float(np.clip(median(periods), _C.period_s[0] * fs, _C.period_s[1] * fs))
    return max(1, round(_C.peak_window * period)), max(2, round(_C.trough_window * period))


def _usual_swing(wave: FloatArray, i: int, fs: float) -> float:
    """The middle one of the ranges of three pieces of the signal ahead."""
    length = round(_C.learning_s * fs)
    ahead = wave[max(0, min(i, len(wave) - length)) :][:length]
    return float(median(np.ptp(piece) for piece in np.array_split(ahead, 3)))
