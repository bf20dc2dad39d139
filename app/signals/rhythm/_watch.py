"""The node's watch over its own ECG. It errs towards sending: the platform then decides."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray
from app.signals.ecg._lead import as_lead, check_rate
from app.signals.rhythm import _analysis, _waveform
from app.signals.rhythm._band import RATE_HZ, BandFilter
from app.signals.rhythm._episode import Kind
from app.signals.rhythm._silence import SilenceFinder

_KEPT_S = 40
_REVIEW_EVERY_S = 5
_RECENT_S = 10
_SUSPECT = -1.0
"""Log odds of VT or VF in a single window; the platform wants more, and for longer."""
_SILENT_S = 2.7
_SLOW_BPM, _FAST_BPM = 42, 140


class Watcher:
    """Looks for an arrest every second, and reviews the beats every five."""

    def __init__(self, fs: float) -> None:
        check_rate(fs)
        self._fs = fs
        self._filter = BandFilter(fs)
        self._silences = SilenceFinder()
        self._raw = np.full(round(_KEPT_S * fs), np.nan)
        self._band = np.full(_waveform.WINDOW_S * RATE_HZ, np.nan)
        self._swings_mv = deque([0.0] * _waveform.WINDOW_S, _waveform.WINDOW_S)
        self._unreviewed = 0
        self._reviewed: str | None = None

    def feed(self, chunk_mv: ArrayLike) -> str | None:
        """Takes the newest samples, about a second of them; says why to stream now, or None."""
        chunk = as_lead(chunk_mv)
        step = int(np.ceil(self._fs))
        reasons = [self._second(chunk[i : i + step]) for i in range(0, len(chunk), step)]
        return next((reason for reason in reasons if reason), self._reviewed)

    def _second(self, chunk: FloatArray) -> str | None:
        _shift(self._raw, chunk)
        _shift(self._band, self._filter(chunk))
        newest = self._raw[-round(self._fs) :]
        self._swings_mv.append(float(np.fmax.reduce(newest) - np.fmin.reduce(newest)))
        self._unreviewed += len(chunk)
        if self._unreviewed >= _REVIEW_EVERY_S * self._fs:
            self._unreviewed, self._reviewed = 0, self._review()
        return self._arrest() or self._reviewed

    def _arrest(self) -> str | None:
        odds = _waveform.judge(self._band)
        suspect = odds.ventricular[0] > _SUSPECT
        # Each second passes through here several times, but teaches the size of the QRS once.
        clear = np.zeros(_waveform.WINDOW_S, bool)
        clear[-2] = suspect or odds.noisy[0] < _analysis.CLEAN
        silences = self._silences(self._band, clear, np.array(self._swings_mv))
        if suspect:
            return "suspected VF or VT"
        lead_off = self._swings_mv[-1] == self._swings_mv[-2] == 0
        for start_s, end_s, beats_seen in silences.tolist():
            if end_s - start_s >= _SILENT_S and beats_seen and not lead_off:
                return "pause"
        return None

    def _review(self) -> str | None:
        rhythm = _analysis.analyse(self._raw, self._fs, least_af_s=_RECENT_S)
        since_s = _KEPT_S - _RECENT_S
        going_on = {e.kind for e in rhythm.episodes if e.end_s > since_s}
        recent = rhythm.times_s > since_s
        labels, rr_s = rhythm.labels[recent].tobytes(), rhythm.rr_s[recent]
        rr_s = rr_s[np.isfinite(rr_s)]
        if going_on & {Kind.VF, Kind.VT}:
            return "suspected VF or VT"
        if going_on & {Kind.ASYSTOLE, Kind.PAUSE}:
            return "pause"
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
