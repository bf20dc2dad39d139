"""How an alarm is raised, returns and ends, whatever its cause. Hold the patient's lock."""

from collections.abc import Callable, Iterable
from datetime import datetime
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import columns, episodes, returns
from app.alarms.episodes import ClearedBetween, Episode
from app.alarms.evidence import Evidence
from app.alarms.ledger import Ledger
from app.alarms.models import URGENCY, Alarm
from app.patients import standby
from app.runtime import clock


class AlarmWriter(Ledger):
    """Changes some patients' alarms during one transaction.

    Get one from `flows.write_alarms`, which saves it and tells the contacts of those in `calling`.
    """

    def __init__(self, db: Session, patient_ids: Iterable[UUID] = ()) -> None:
        super().__init__(db, patient_ids)
        self._standby: dict[UUID, standby.HeldBack] = {}

    def note(
        self,
        evidence: Evidence,
        *,
        may_begin: bool = True,
        cleared_between: ClearedBetween = lambda *_: False,
    ) -> Alarm | None:
        """Continues one of the cause's episodes, or begins one. Gives the alarm that has it."""
        self._touched.add(evidence.patient_id)
        alarm = self.open.get(evidence.key)
        if alarm and self._continue(alarm, evidence, cleared_between):
            self._raise_priority(alarm, evidence)
            self._call_if_it_lasts(alarm, evidence)
            return alarm
        self.expect([(*evidence.key, evidence.at)])
        for seen in self._closed[evidence.key]:
            if self._continue(seen, evidence, cleared_between):
                return seen
        if not may_begin or self._is_on_standby(evidence):
            return None
        if alarm := alarm or self._reopen(evidence):
            self._raise_priority(alarm, evidence)
            self._recur(alarm, evidence)
            return alarm
        return self._raise(evidence)

    def end(
        self,
        alarm: Alarm,
        reason: str,
        at: datetime | None = None,
        only: Callable[[Episode], bool] = lambda _: True,
        *,
        cut_off: bool = False,
    ) -> None:
        """Ends the episodes that are going on. The alarm is active while any device has one.

        `at` is a measurement time. Without one, nothing is known past the last match.
        """
        known = alarm.recent_episodes
        ending = [episode for episode in known if episode.is_going_on and only(episode)]
        if not ending:
            return
        for episode in ending:
            ended_s = at.timestamp() if at else episode.last_s + max(episode.window_s, 1)
            known[known.index(episode)] = episode._replace(ended_s=ended_s, cut_off=cut_off)
        columns.store(alarm, known)
        if alarm.active:
            self.record(alarm, "ended on one device", reason)
            return
        alarm.end_reason = reason
        self.record(alarm, "ended", reason)
        if alarm.acknowledged:
            self._close(alarm)

    def disown_future(self, patient_id: UUID, assignment_id: int, now_s: float) -> None:
        """Sets aside the episodes that a fast clock dated beyond `now_s`, once it is corrected.

        New signal will come with their times, and no acknowledgement of them has covered it.
        """

        def is_ahead(episode: Episode) -> bool:
            return episode.assignment_id == assignment_id and episode.last_s > now_s

        self._load([patient_id])
        ahead = (Alarm.patient_id == patient_id) & (Alarm.last_match > clock.at(now_s))
        for alarm in self.db.scalars(sa.select(Alarm).where(ahead, Alarm.window_s > 0)).all():
            self.end(alarm, "the device's clock was set back", only=is_ahead)
            known = alarm.recent_episodes
            columns.store(alarm, [e._replace(misdated=True) if is_ahead(e) else e for e in known])

    def resume(self, alarm: Alarm, episode: Episode) -> None:
        known = alarm.recent_episodes
        columns.store(
            alarm, [e._replace(ended_s=None, cut_off=False) if e == episode else e for e in known]
        )
        self.record(alarm, "resumed", "late data showed that it had not ended")

    def lapse(self, alarm: Alarm, episode: Episode) -> None:
        known = alarm.recent_episodes
        columns.store(alarm, [e._replace(lapsed=True) if e == episode else e for e in known])

    def acknowledge(self, alarm: Alarm, by: str, note: str = "") -> None:
        alarm.acknowledged_at, alarm.acknowledged_by = clock.now(), by
        self.record(alarm, "acknowledged", note, by)
        if not alarm.active:
            self._close(alarm)

    def call_again(self, alarm: Alarm, kind: str) -> None:
        self._call(alarm, kind, "")

    def _is_on_standby(self, evidence: Evidence) -> bool:
        """By the middle of its window: an asystole from before the standby fills most of it."""
        patient_id = evidence.patient_id
        if not evidence.absence:
            return False
        if patient_id not in self._standby:
            self._standby[patient_id] = standby.held_back(self.db, [patient_id])
        middle_s = evidence.at.timestamp() + evidence.window_s / 2
        return self._standby[patient_id].covers(patient_id, middle_s)

    def _continue(self, alarm: Alarm, evidence: Evidence, cleared_between: ClearedBetween) -> bool:
        before = alarm.recent_episodes
        if not evidence.window_s:
            return False
        after = episodes.extended(before, evidence.as_episode, cleared_between)
        if after is None:
            return False
        alarm.episodes -= len(before) - len(after)
        columns.store(alarm, after)
        columns.describe_if_shown(alarm, evidence)
        return True

    def _raise(self, evidence: Evidence) -> Alarm:
        shelves = [
            a.shelved_until
            for a in self._closed[evidence.key]
            if a.shelved_until and a.shelved and URGENCY[a.priority] >= URGENCY[evidence.priority]
        ]
        alarm = self.open[evidence.key] = Alarm(
            id=uuid4(),
            event_id=uuid4(),
            patient_id=evidence.patient_id,
            cause=evidence.cause,
            pattern=evidence.pattern,
            priority=evidence.priority,
            onset=evidence.at,
            late=evidence.late,
            episodes=1,
            worst={},
            open=True,
            leads=False,
            urgency=0,
            shelved_until=max(shelves, default=None),
        )
        columns.store(alarm, [evidence.as_episode])
        columns.describe(alarm, evidence)
        self._begun.add(alarm)
        self._call(alarm, "raised", evidence.why)
        self.db.add(alarm)
        return alarm

    def _recur(self, alarm: Alarm, evidence: Evidence) -> None:
        """An episode that the open alarm did not have, which no acknowledgement has covered."""
        before, was_active = alarm.recent_episodes, alarm.active
        new = evidence.as_episode._replace(quiet=returns.may_return_quietly(alarm, evidence))
        after = episodes.with_new(before, new)
        alarm.episodes += 1
        columns.store(alarm, after)
        columns.describe_if_shown(alarm, evidence)
        own = [episode for episode in before if episode.assignment_id == new.assignment_id]
        if not after[-1].is_going_on:
            kind = "earlier episode"
        else:
            alarm.late = evidence.late
            self._begun.add(alarm)
            kind = "another device" if not own else "new episode" if was_active else "returned"

        if new.quiet or (kind == "earlier episode" and alarm.priority != "high"):
            self.record(alarm, kind, evidence.why)
        else:
            pages = alarm.acknowledged or not returns.was_just_told(alarm, own, new)
            self._call(alarm, kind, evidence.why, pages=pages)

    def _reopen(self, evidence: Evidence) -> Alarm | None:
        closed = self._closed[evidence.key]
        alarm = next((each for each in closed if returns.may_return_quietly(each, evidence)), None)
        if alarm is not None:
            closed.remove(alarm)
            alarm.open = True
            self.open[evidence.key] = alarm
        return alarm

    def _call_if_it_lasts(self, alarm: Alarm, evidence: Evidence) -> None:
        known = alarm.recent_episodes
        if returns.has_outlasted_quiet(known):
            columns.store(alarm, [episode._replace(quiet=False) for episode in known])
            if alarm.acknowledged:
                self._call(alarm, "returned and lasted", evidence.why)

    def _raise_priority(self, alarm: Alarm, evidence: Evidence) -> None:
        if URGENCY[evidence.priority] > URGENCY[alarm.priority]:
            alarm.priority, alarm.severity = evidence.priority, evidence.severity
            alarm.shelved_until = None
            self._call(alarm, "priority rose", evidence.why)

    def _call(self, alarm: Alarm, kind: str, text: str, *, pages: bool = True) -> None:
        alarm.acknowledged_at = alarm.acknowledged_by = None
        alarm.raised_at = clock.now()
        if pages:
            self._called.setdefault(alarm, kind)
        self.record(alarm, kind, text)
