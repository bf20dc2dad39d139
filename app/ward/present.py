"""What a patient's last windows say of the present: values, rhythm, or why there is no rate."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from app.alarm_rules.meaning import ARREST, NO_CIRCULATION
from app.alarms.models import Alarm
from app.runtime import clock
from app.runtime.database import Row
from app.sensors.rollup import NO_HRV_IN
from app.sensors.spec import LONG_S, SHORT_S
from app.ward.schemas import NoHrv, Rhythm, Vital, Words

VITALS = ("heart_rate", "respiratory_rate", "sdnn", "rmssd", "pulse_wave_velocity")
TREND_POINTS = 24
_STALE_AFTER_S = {SHORT_S: 60, LONG_S: 2 * LONG_S}
_RHYTHM_STALE_AFTER_S = 60
_ARRESTS = {
    "vf_s": "ventricular fibrillation",
    "longest_pause_s": "asystole",
    "vt_s": "ventricular tachycardia",
}
_FAULTS = ("lead_off", "unreadable")


@dataclass(frozen=True)
class Present:
    windows: Sequence[Row]
    """The latest end first, with a column for each of VITALS."""
    streaming: bool

    def vitals(self) -> dict[str, Vital]:
        found = {}
        for name in VITALS:
            if row := next((r for r in self.windows if getattr(r, name) is not None), None):
                value = round(getattr(row, name), 1)
                found[name] = Vital(value=value, **self._dates(_end_s(row), row.window_s))
        return found

    def no_rate(self, alarms: Sequence[Alarm], absence_expected: bool) -> Words | None:
        """An arrest that is as new as the newest whole window speaks in its place."""
        newest = next((row for row in self.windows if not row.partial), None)
        measured = newest is not None and newest.heart_rate is not None
        for alarm in alarms:
            seen_s = alarm.last_match.timestamp() + alarm.window_s
            grave = alarm.severity >= (NO_CIRCULATION if measured else ARREST)
            if alarm.active and grave and (newest is None or seen_s >= newest.end_s):
                named = (text for name, text in _ARRESTS.items() if alarm.measured.get(name))
                dates = self._dates(min(seen_s, time.time()), SHORT_S)
                return Words(text=next(named, alarm.title), **dates)
        if newest is None or measured:
            return None
        text = newest.reason or "not measured"
        if absence_expected and text.startswith("asystole"):
            text = "no heartbeat signal"
        return Words(text=text, **self._dates(newest.end_s, newest.window_s))

    def no_hrv(self) -> NoHrv | None:
        """From the first seconds of AF or pacing, and even if a node's summary gives numbers."""
        long = next((r for r in self.windows if r.window_s == LONG_S and not r.partial), None)
        beats = next((row for row in self.windows if row.episodes is not None), None)
        if beats and long and beats.end_s <= long.end_s - LONG_S:
            beats = None
        for kind, reason in NO_HRV_IN.items():
            if beats and kind in beats.episodes:
                return NoHrv(text=reason, episode=kind, **self._dates(_end_s(beats), LONG_S))
            if long and long.reason == reason:
                return NoHrv(text=reason, episode=kind, **self._dates(long.end_s, LONG_S))
        return None

    def rhythm(self) -> Rhythm | None:
        newest = self.windows[0] if self.windows else None
        if newest is None or newest.episodes is None or newest.heart_rate is None:
            return None
        return Rhythm(
            episodes=[kind for kind in newest.episodes if kind not in _FAULTS],
            time=clock.at(_end_s(newest)),
            stale_at=clock.at(_end_s(newest) + _RHYTHM_STALE_AFTER_S),
        )

    def trend(self) -> list[float | None]:
        first_slot = int(time.time()) // LONG_S - TREND_POINTS + 1
        trend: list[float | None] = [None] * TREND_POINTS
        for row in self.windows:
            slot = row.end_s // LONG_S - 1 - first_slot
            if row.window_s == LONG_S and row.heart_rate is not None and 0 <= slot < TREND_POINTS:
                trend[slot] = round(row.heart_rate, 1)
        return trend

    def _dates(self, end_s: float, window_s: int) -> dict[str, datetime]:
        # After a burst of raw signal from a shirt that saves power, the next value is a summary.
        allowed_s = _STALE_AFTER_S[window_s if self.streaming else LONG_S]
        return {"time": clock.at(end_s), "stale_at": clock.at(end_s + allowed_s)}


def _end_s(window: Row) -> float:
    return float(min(window.end_s, time.time()) if window.partial else window.end_s)
