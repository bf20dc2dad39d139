"""A cheap watch for an arrest in live signal, a second at a time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray, compiled
from app.signals.ecg._lead import as_lead, check_rate
from app.signals.rhythm import _waveform
from app.signals.rhythm._band import RATE_HZ, BandFilter
from app.signals.rhythm._waveform import STEP_HZ, State

_KEPT_S, _JUDGED_S = 20, 8
_OUTLINE = 2 * RATE_HZ
"""Steps of the band that an outline sums up."""
_UNCHANGED = 1.35
_SPIKY = 0.2
"""Mean slope over steepest slope: under this the signal is QRS complexes and mostly baseline."""
_TRUSTED_S = 20
_CALM, _SUSPECT = 0.05, 0.3
"""Chances of an arrest under which an outline is trusted, and over which to look closer."""
_VENTRICULAR_STEPS, _STILL_STEPS = 6, 8


class Screen:
    """Says when an arrest may be going on. It errs towards yes: the whole engine then decides.

    While the outline of the signal stays that of a rhythm which the waveform network has passed,
    a second costs a filter and a few sums. Otherwise the network reads the last 8 s.
    """

    def __init__(self, fs: float) -> None:
        check_rate(fs)
        self.band = np.full(_KEPT_S * RATE_HZ, np.nan)
        self.ventricular = self.still = 0.0
        """The chance of VT or VF over 1.5 s of the newest signal, and of stillness over 2 s."""
        self._filter = BandFilter(fs)
        self._passed = np.full(3, np.nan)
        self._trusted_s = 0.0

    def feed(self, x: ArrayLike) -> bool:
        """Takes the next samples, in millivolts and NaN where missing."""
        new = self._filter(as_lead(x))[-len(self.band) :]
        shift(self.band, new)
        new_s = len(new) / RATE_HZ
        self._trusted_s -= new_s
        self.ventricular = self.still = 0.0
        outline = np.empty(3)
        if _is_as_passed(self.band, len(new), self._passed, outline) and self._trusted_s > 0:
            return False
        band = self.band[-max(_JUDGED_S, math.ceil(new_s) + 4) * RATE_HZ :]
        odds = _waveform.judge(band)
        held = np.isfinite(band[RATE_HZ // STEP_HZ // 2 :: RATE_HZ // STEP_HZ])
        chances, fresh = np.exp(odds.states[held]), math.ceil(new_s * STEP_HZ)
        if len(chances) < _STILL_STEPS or not held[-max(fresh, 1) :].any():
            return False
        lethal = chances[:, State.VT] + chances[:, State.VF]
        self.ventricular = _highest_mean(lethal, _VENTRICULAR_STEPS, fresh)
        self.still = _highest_mean(chances[:, State.STILL], _STILL_STEPS, fresh)
        calm = chances[-3 * STEP_HZ :, State.OTHER].min() > 1 - _CALM and odds.noise[-1] < 0
        if calm and outline[1] < _SPIKY * outline[0]:
            self._passed, self._trusted_s = outline, _TRUSTED_S
        return max(self.ventricular, self.still) > _SUSPECT


def shift(buffer: FloatArray, newest: FloatArray) -> None:
    if len(newest):
        buffer[: -len(newest)] = buffer[len(newest) :]
        buffer[-len(newest) :] = newest


def _highest_mean(chances: np.ndarray, steps: int, fresh: int) -> float:
    """Over `steps` in a row that end among the `fresh` last ones."""
    return float(np.convolve(chances[-steps - fresh :], np.ones(steps) / steps, "valid").max())


@compiled(error_model="numpy")
def _is_as_passed(band: FloatArray, new: int, passed: FloatArray, outline: FloatArray) -> bool:
    """Whether every new second ends a stretch with the outline that was passed: its steepest and
    mean slope and its mean size. Leaves the newest in `outline`."""
    same = True
    for back in range((min(max(new, 1), len(band) - _OUTLINE) - 1) // RATE_HZ, -1, -1):
        end = len(band) - back * RATE_HZ
        steepest = slopes = sizes = 0.0
        for i in range(end - _OUTLINE, end):
            slope = abs(band[i] - band[i - 1])
            steepest, slopes, sizes = max(steepest, slope), slopes + slope, sizes + abs(band[i])
        outline[0], outline[1], outline[2] = steepest, slopes / _OUTLINE, sizes / _OUTLINE
        for k in range(3):
            same &= 1 / _UNCHANGED < outline[k] / passed[k] < _UNCHANGED
    return same
