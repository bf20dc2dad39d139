"""The node's watch over its own ECG. It errs towards sending: the platform then decides."""

import math

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray, compiled
from app.signals.ecg._lead import as_lead, check_rate
from app.signals.rhythm import _analysis, _contact, _waveform
from app.signals.rhythm._band import RATE_HZ, BandFilter
from app.signals.rhythm._episode import Kind
from app.signals.rhythm._silence import SilenceFinder

_KEPT_S = 40
_RECENT_S = 10
_SCREEN_EVERY_S = 5
_SUSPECT = -1.0
"""Log odds of VT or VF in a single window; the platform wants more, and for longer."""
_SPIKY = 0.19
"""Mean slope over steepest slope: under this a second holds a QRS and is mostly baseline."""
_SILENT_S = 2.7
_SLOW_BPM, _FAST_BPM = 42, 140
_VENTRICULAR, _PAUSE = "suspected VF or VT", "pause"


class Watcher:
    """Looks for an arrest every second, and at the beats every five.

    Plain rhythm costs a filter and a few comparisons for each sample. The networks and the beat
    detector run only on what those cannot pass.
    """

    def __init__(self, fs: float) -> None:
        check_rate(fs)
        self._fs = float(fs)
        self._filter = BandFilter(fs)
        self._silences = SilenceFinder()
        self._raw = np.full(round(_KEPT_S * fs), np.nan)
        self._band = np.full(_RECENT_S * RATE_HZ, np.nan)
        self._swings_mv = np.zeros(_waveform.WINDOW_S)
        self._unscreened = 0
        self._reviewed: str | None = None

    def feed(self, chunk_mv: ArrayLike) -> str | None:
        """Takes the newest samples, about a second of them; says why to stream now, or None."""
        chunk, step = as_lead(chunk_mv), math.ceil(self._fs)
        arrests = [self._take(chunk[i : i + step]) for i in range(0, len(chunk), step)]
        return next(filter(None, arrests), self._reviewed)

    def _take(self, chunk: FloatArray) -> str | None:
        _shift(self._raw, chunk)
        _shift(self._band, self._filter(chunk))
        newest = self._raw[-round(self._fs) :]
        _shift(self._swings_mv, np.array([np.fmax.reduce(newest) - np.fmin.reduce(newest)]))
        self._unscreened += len(chunk)
        if self._unscreened >= _SCREEN_EVERY_S * self._fs:
            self._unscreened = 0
            self._reviewed = None if _is_plain(self._band) else self._review()
        return self._arrest()

    def _arrest(self) -> str | None:
        window = self._band[-_waveform.WINDOW_S * RATE_HZ :]
        slopes = np.abs(window[1:] - window[:-1])[RATE_HZ - 1 :].reshape(-1, RATE_HZ)
        spiky = (slopes.sum(axis=1) < _SPIKY * RATE_HZ * slopes.max(axis=1)).tolist()
        suspect, clear = False, spiky[1]
        if sum(spiky) < 2:
            odds = _waveform.judge(window)
            suspect = odds.ventricular[0] > _SUSPECT
            clear = suspect or odds.noisy[0] < _analysis.CLEAN
        # Each second passes through here four times, but teaches the size of the QRS once.
        silences = self._silences(window, np.array((False, False, clear, False)), self._swings_mv)
        silent = any(b - a >= _SILENT_S and seen for a, b, seen in silences.tolist())
        if not (suspect or silent):
            return None
        if _contact.check(as_lead(self._raw[-round(5 * self._fs) :]), self._fs).off.size:
            return None
        return _VENTRICULAR if suspect else _PAUSE

    def _review(self) -> str | None:
        rhythm = _analysis.analyse(self._raw, self._fs, least_af_s=_RECENT_S)
        since_s = _KEPT_S - _RECENT_S
        going_on = {e.kind for e in rhythm.episodes if e.end_s > since_s}
        recent = rhythm.times_s > since_s
        labels, rr_s = rhythm.labels[recent].tobytes(), rhythm.rr_s[recent]
        rr_s = rr_s[np.isfinite(rr_s)]
        if going_on & {Kind.VF, Kind.VT}:
            return _VENTRICULAR
        if going_on & {Kind.ASYSTOLE, Kind.PAUSE}:
            return _PAUSE
        if going_on & {Kind.BRADYCARDIA, Kind.TACHYCARDIA} or (
            rr_s.sum() > _RECENT_S / 2
            and b"Q" not in labels
            and not _SLOW_BPM <= 60 / rr_s.mean() <= _FAST_BPM
        ):
            return "extreme rate"
        if Kind.AF in going_on:
            return "suspected AF"
        if labels.count(b"V") >= 2 or labels.count(b"S") >= 3:
            return "ectopic beats"
        return None


def _shift(buffer: FloatArray, newest: FloatArray) -> None:
    if len(newest):
        buffer[: -len(newest)] = buffer[len(newest) :]
        buffer[-len(newest) :] = newest


@compiled()
def _is_plain(band: FloatArray) -> bool:
    """Whether the steepest peaks come at a moderate, even pace and are of one size."""
    steepest = 0.0
    for i in range(1, len(band)):
        steepest = max(steepest, abs(band[i] - band[i - 1]))
    beats, odd, first, last, last_rr, last_area = 0, 0, 0, 0, 0, 0.0
    for i in range(10, len(band) - 10):
        slope = abs(band[i] - band[i - 1])
        if not slope > 0.4 * steepest or (beats and i - last < 14):
            continue
        area = 0.0
        for k in range(i - 6, i + 10):
            area += abs(band[k])
        if beats:
            odd += not 0.7 < area / last_area < 1.43
            odd += beats > 1 and abs(i - last - last_rr) > 0.18 * last_rr
        else:
            first = i
        beats, last, last_rr, last_area = beats + 1, i, i - last, area
    if beats < 6 or len(band) - last > 2 * RATE_HZ:
        return False
    return odd < 3 and _SLOW_BPM < 60 * RATE_HZ * (beats - 1) / (last - first) < _FAST_BPM - 3
