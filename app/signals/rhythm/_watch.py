"""The node's watch over its own ECG. It errs towards sending: the platform then decides."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray, compiled
from app.signals.ecg._lead import as_lead
from app.signals.rhythm import _analysis, _contact
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._episode import Kind
from app.signals.rhythm._screen import Screen, shift
from app.signals.rhythm._wearer import Wearer

_KEPT_S = 40
_RECENT_S = 10
_REVIEW_EVERY_S = 5
_LIKELY = 0.6
"""The screen's chance of an arrest at which to stream without waiting for the whole engine."""
_SLOW_BPM, _FAST_BPM = 42, 140
_VENTRICULAR, _PAUSE = "suspected VF or VT", "pause"
_ECTOPIC = {Kind.SVT, Kind.VENTRICULAR_RUN, Kind.BIGEMINY, Kind.TRIGEMINY}


def is_extreme(bpm: float) -> bool:
    return not _SLOW_BPM <= bpm <= _FAST_BPM


class Watcher:
    """Screens for an arrest every second, and runs the platform's engine every five.

    Plain rhythm skips both, and costs a filter and a few comparisons for each sample.
    `rate_matters` says whether a heart rate is outside the wearer's limits.
    """

    def __init__(self, fs: float, rate_matters: Callable[[float], bool] = is_extreme) -> None:
        self._screen = Screen(fs)
        self._fs = float(fs)
        self._rate_matters = rate_matters
        self._raw = np.full(round(_KEPT_S * fs), np.nan)
        self._wearer = Wearer()
        self._unreviewed = 0
        self._reviewed: str | None = None

    def feed(self, chunk_mv: ArrayLike) -> str | None:
        """Takes the newest samples, about a second of them; says why to stream now, or None."""
        chunk, step = as_lead(chunk_mv), math.ceil(self._fs)
        arrests = [self._take(chunk[i : i + step]) for i in range(0, len(chunk), step)]
        return next(filter(None, arrests), self._reviewed)

    def _take(self, chunk: FloatArray) -> str | None:
        shift(self._raw, chunk)
        suspect = self._screen.feed(chunk)
        self._unreviewed += len(chunk)
        if self._unreviewed >= _REVIEW_EVERY_S * self._fs:
            self._unreviewed = 0
            bpm = _plain_rate(self._screen.band[-_RECENT_S * RATE_HZ :])
            plain = bpm and not suspect and not self._rate_matters(bpm)
            self._reviewed = None if plain and self._wearer.buzz_mv is not None else self._review()
        still = self._screen.still > _LIKELY and self._wearer.buzz_mv is not None
        if not (still or self._screen.ventricular > _LIKELY):
            return None
        if _contact.check(as_lead(self._raw[-round(5 * self._fs) :]), self._fs).off.size:
            return None
        return _PAUSE if still else _VENTRICULAR

    def _review(self) -> str | None:
        rhythm = _analysis.analyse(self._raw, self._fs, wearer=self._wearer, least_af_s=_RECENT_S)
        self._wearer = rhythm.wearer
        since_s = _KEPT_S - _RECENT_S
        going_on = {e.kind for e in rhythm.episodes if e.end_s > since_s}
        recent = rhythm.times_s > since_s
        labels, rr_s = rhythm.labels[recent].tolist(), rhythm.rr_s[recent]
        rr_s = rr_s[np.isfinite(rr_s)]
        if going_on & {Kind.VF, Kind.VT}:
            return _VENTRICULAR
        if going_on & {Kind.ASYSTOLE, Kind.PAUSE}:
            return _PAUSE
        if rr_s.sum() > _RECENT_S / 2 and self._rate_matters(float(60 / rr_s.mean())):
            return "extreme rate"
        if Kind.AF in going_on:
            return "suspected AF"
        if going_on & _ECTOPIC or labels.count("V") >= 2 or labels.count("S") >= 3:
            return "ectopic beats"
        return None


@compiled()
def _plain_rate(band: FloatArray) -> float:
    """The rate of the steepest peaks, if they come at an even pace and are of one size; else 0."""
    steepest = 0.0
    for i in range(2, len(band)):
        steepest = max(steepest, abs(band[i] - band[i - 2]))
    beats, odd, first, last, last_rr, last_area = 0, 0, 0, 0, 0, 0.0
    for i in range(20, len(band) - 20):
        slope = abs(band[i] - band[i - 2])
        if not slope > 0.4 * steepest or (beats and i - last < 28):
            continue
        area = 0.0
        for k in range(i - 12, i + 20):
            area += abs(band[k])
        if beats:
            odd += not 0.7 < area / last_area < 1.43
            odd += beats > 1 and abs(i - last - last_rr) > 0.18 * last_rr
        else:
            first = i
        beats, last, last_rr, last_area = beats + 1, i, i - last, area
    if beats < 6 or odd >= 3 or len(band) - last > 2 * RATE_HZ:
        return 0.0
    return 60 * RATE_HZ * (beats - 1) / (last - first)
