"""What four seconds of ECG look like, whatever their size: noise, VT, VF or none of these.

The network is trained by `benchmarks/training/rhythm_waveform.py`.
"""

from dataclasses import dataclass

import numpy as np

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs
from app.signals.rhythm import _network
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._episode import Episode, Kind

WINDOW_S = 4
_AT_ONCE = 512
_LEAST_VF_RMS_MV = 0.025
"""Fibrillation any finer is asystole, as it is for a defibrillator."""
_LEAST_VF_HZ = 1.5
_WHOLE = np.ones(WINDOW_S)
_MIDDLE = np.array((0.25, 1, 1, 0.25))
# Mean log odds that start an episode over three windows, or over five, and that let it go on.
_CLEAR, _LASTING, _GOING_ON = 1.5, 0.0, -2.0


@dataclass(frozen=True)
class Odds:
    """Log odds for the window that starts at each second; NaN where too little of it is held."""

    ventricular: FloatArray
    """VT or VF, against anything else."""
    fibrillating: FloatArray
    """VF against VT."""
    noisy: FloatArray
    """Noise as steep as the QRS, or no QRS."""

    def suspect_by_second(self) -> BoolArray:
        """Whether each second is in the middle of a window that looks ventricular."""
        return np.convolve(self.ventricular > 0, (0, 1, 1, 0)) > 0

    def noise_by_second(self) -> FloatArray:
        known = np.isfinite(self.noisy)
        total = np.convolve(np.where(known, np.clip(self.noisy, -5, 5), 0), _MIDDLE)
        weight = np.convolve(known, _MIDDLE)
        return np.where(weight > 0, total / np.maximum(weight, 0.01), 5.0)


def judge(band: FloatArray) -> Odds:
    """`band` holds whole seconds, and at least one window."""
    known = np.isfinite(band)
    x = np.where(known, band, 0).clip(-1e6, 1e6).astype(np.float32).reshape(-1, RATE_HZ)
    held_s = np.convolve(known.reshape(x.shape).sum(axis=1), _WHOLE, "valid") / RATE_HZ
    rms_mv = _rms(x)
    out = np.full((len(held_s), 4), np.nan)
    for first, last in runs(held_s >= 2).tolist():
        for low in range(first, last, _AT_ONCE):
            high = min(low + _AT_ONCE, last)
            piece = x[low : high + WINDOW_S - 1].reshape(-1, 1)
            out[low:high] = _network.load("waveform").run(piece, RATE_HZ, rms_mv[low:high] + 1e-9)
    other, vt, vf, noisy = out.T
    with np.errstate(invalid="ignore"):
        ventricular = np.logaddexp(vt, vf) - other
    mean_hz = _rms(np.diff(x, axis=1)) / (rms_mv + 1e-9) * RATE_HZ / (2 * np.pi)
    ventricular[(rms_mv < _LEAST_VF_RMS_MV) | (mean_hz < _LEAST_VF_HZ)] = -np.inf
    ventricular[held_s < 3] = np.nan
    return Odds(ventricular, vf - vt, noisy)


def _rms(seconds: _network.Tensor) -> FloatArray:
    squares = np.convolve(np.einsum("ij,ij->i", seconds, seconds), _WHOLE, "valid")
    return np.asarray(np.sqrt(squares / (WINDOW_S * seconds.shape[1])))


def ventricular_episodes(odds: Odds) -> list[Episode]:
    """VF, and VT that lasts for about a window or more. The noise estimate has no say here."""
    if not (odds.ventricular > _LASTING).any():
        return []
    unknown = np.pad(np.isnan(odds.ventricular), 1, constant_values=True)
    bounded = np.pad(np.nan_to_num(odds.ventricular.clip(-5, 5), nan=-2), 2, constant_values=-2)
    over_3 = np.convolve(bounded, np.ones(3) / 3, "valid")[1:-1]
    over_5 = np.convolve(bounded, np.ones(5) / 5, "valid")
    bounded = bounded[2:-2]
    found = []
    for first, last in runs((over_3 > _GOING_ON) & ~unknown[1:-1]).tolist():
        if over_3[first:last].max() <= _CLEAR and over_5[first:last].max() <= _LASTING:
            continue
        sure = first + np.flatnonzero(bounded[first:last] > _LASTING - 1)
        if not sure.size:
            continue
        low, high = int(sure[0]), int(sure[-1]) + 1
        if unknown[last + 1]:
            high = last  # It is still going on where the signal ends.
        # A window is recognised once about three of its seconds are in the episode.
        start_s = low + (0 if unknown[low] else 1)
        end_s = high + WINDOW_S - (1 if unknown[high + 1] else 2)
        parts = _split(odds.fibrillating[low:high], low, start_s, end_s)
        # A fast sinus rhythm with tall T waves can look a little like VT, but never like VF.
        if parts[-1].kind is Kind.VF or over_3[first:last].max() > _CLEAR + 1:
            found += parts
    return found


def _split(fibrillating: FloatArray, low: int, start_s: int, end_s: int) -> list[Episode]:
    """VT often turns into VF, but VF does not turn back: find the best point for that change."""
    against = np.concatenate(([0], np.cumsum(-(fibrillating.clip(-4, 4) + 1))))
    change = int(against.argmax())
    if change == len(fibrillating) or against[change] - against[-1] < 2:
        change_s = end_s if against[-1] > 0 else start_s
    else:
        change_s = min(low + change + 1, end_s) if against[change] > 6 else start_s
    parts = ((Kind.VT, start_s, change_s), (Kind.VF, change_s, end_s))
    return [Episode(kind, float(a), float(b)) for kind, a, b in parts if b > a]
