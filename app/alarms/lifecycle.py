"""How an alarm is raised, returns and ends, whatever its cause. Hold the patient's lock."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.orm import InstrumentedAttribute, Session

from app.alarms.models import URGENCY, Alarm, AlarmEvent
from app.patients import service as patients
from app.rulesets import compiled
from app.runtime import broker, clock
from app.runtime.database import after_commit

_UUIDS = sa.ARRAY(sa.Uuid)
REASSIGNED = "the device went to another patient"
SAME_EPISODE = timedelta(seconds=60)
"""Matching windows with no more than this between them are one episode."""


@dataclass(frozen=True)
class Evidence:
    """One moment at which a cause held."""

    patient_id: UUID
    assignment_id: int
    cause: str
    title: str
    why: str
    priority: str
    at: datetime
    window_s: int = 0
    late: bool = False
    pattern: str | None = None
    ruleset_id: int | None = None
    measured: Mapping[str, float] = field(default_factory=dict)


class AlarmWriter:
    """Changes some patients' alarms during one transaction.

    Get one from `flows.write_alarms`, which saves it and tells the contacts of those in `calling`.
    """

    def __init__(self, db: Session, patient_ids: Iterable[UUID] = ()) -> None:
        self.db = db
        self.open: dict[tuple[UUID, str], Alarm] = {}
        self._closed: dict[tuple[UUID, str], list[Alarm]] = {}
        self.calling: dict[Alarm, str] = {}
        self._events: list[dict[str, object]] = []
        self._changed: set[UUID] = set()
        if ids := list(patient_ids):
            query = sa.select(Alarm).where(_among(Alarm.patient_id, ids), Alarm.open)
            self.open = {(a.patient_id, a.cause): a for a in db.scalars(query)}

    def expect(self, coming: Iterable[tuple[UUID, str, datetime]]) -> None:
        """Loads at once the closed alarms that these patients, causes and times may belong to."""
        wanted = [each for each in coming if each[:2] not in self._closed]
        self._closed |= {each[:2]: [] for each in wanted}
        wanted = [each for each in wanted if each[:2] not in self.open]
        if not wanted:
            return
        query = sa.select(Alarm).where(
            _among(Alarm.patient_id, list({each[0] for each in wanted})),
            ~Alarm.open,
            (Alarm.ended_at > min(each[2] for each in wanted)) | Alarm.shelved_until.is_not(None),
        )
        for alarm in self.db.scalars(query):
            if (known := self._closed.get((alarm.patient_id, alarm.cause))) is not None:
                known.append(alarm)

    def note(self, evidence: Evidence, *, fresh: bool = True) -> Alarm | None:
        """Raises or continues the cause's alarm. Evidence that is not fresh only updates it."""
        alarm = self.open.get((evidence.patient_id, evidence.cause))
        if alarm is None:
            return self._raise(evidence) if fresh else None
        if URGENCY[evidence.priority] > URGENCY[alarm.priority]:
            alarm.priority, alarm.shelved_until = evidence.priority, None
            self._call(alarm, "priority rose", evidence.why)
        window = timedelta(seconds=max(evidence.window_s, alarm.window_s))
        if evidence.at < alarm.since:
            self._precede(alarm, evidence, window, fresh)
        elif alarm.ended_at is not None and evidence.at >= alarm.ended_at:
            self._begin_episode(alarm, evidence)
            self._call(alarm, "returned", evidence.why)
        elif alarm.active and evidence.at > alarm.last_match + window + SAME_EPISODE:
            self._begin_episode(alarm, evidence)
            if alarm.acknowledged:
                self._call(alarm, "new episode", evidence.why)
            else:
                self.record(alarm, "new episode", evidence.why)
        elif evidence.at == alarm.since:
            _describe(alarm, evidence)
        if evidence.at >= alarm.last_match:
            alarm.last_match, alarm.window_s = evidence.at, evidence.window_s
            alarm.assignment_id = evidence.assignment_id
        return alarm

    def end(self, alarm: Alarm, reason: str, at: datetime | None = None) -> None:
        """`at` is a measurement time. Without one, nothing is known past the last match."""
        alarm.active, alarm.end_reason = False, reason
        alarm.ended_at = at or alarm.last_match + timedelta(seconds=max(alarm.window_s, 1))
        self.record(alarm, "ended", reason)
        if alarm.acknowledged:
            alarm.open = False
            self.open.pop((alarm.patient_id, alarm.cause), None)
            self._closed.setdefault((alarm.patient_id, alarm.cause), []).append(alarm)
            self.db.flush()  # The cause may return in this batch, and only one alarm may be open.

    def resume(self, alarm: Alarm) -> None:
        alarm.active, alarm.ended_at, alarm.end_reason = True, None, None
        self.record(alarm, "resumed", "late data showed that it had not ended")

    def call_again(self, alarm: Alarm, kind: str) -> None:
        self._call(alarm, kind, "")

    def record(self, alarm: Alarm, kind: str, text: str = "", by: str | None = None) -> None:
        event = {"alarm_id": alarm.id, "at": clock.now(), "kind": kind, "text": text, "by": by}
        self._events.append(event)
        self._changed.add(alarm.patient_id)

    def save(self) -> None:
        self.db.flush()
        if self._events:
            self.db.execute(
                sa.insert(AlarmEvent).execution_options(render_nulls=True), self._events
            )
            after_commit(self.db, broker.announce, "alarm", *self._changed)

    def _raise(self, evidence: Evidence) -> Alarm | None:
        key = (evidence.patient_id, evidence.cause)
        self.expect([(*key, evidence.at)])
        window = timedelta(seconds=evidence.window_s)
        closed = self._closed[key]
        if any(a.ended_at and a.since - window <= evidence.at < a.ended_at for a in closed):
            return None  # More of an episode that was seen, and is over.
        shelves = [
            a.shelved_until
            for a in closed
            if a.shelved_until and a.shelved and URGENCY[a.priority] >= URGENCY[evidence.priority]
        ]
        alarm = self.open[key] = Alarm(
            id=uuid4(),
            patient_id=evidence.patient_id,
            assignment_id=evidence.assignment_id,
            cause=evidence.cause,
            pattern=evidence.pattern,
            priority=evidence.priority,
            onset=evidence.at,
            last_match=evidence.at,
            window_s=evidence.window_s,
            episodes=0,
            open=True,
            shelved_until=max(shelves, default=None),
        )
        self._begin_episode(alarm, evidence)
        self._call(alarm, "raised", evidence.why)
        self.db.add(alarm)
        return alarm

    def _precede(self, alarm: Alarm, evidence: Evidence, window: timedelta, fresh: bool) -> None:
        """Evidence from before the alarm's latest episode, which arrived out of order."""
        adjoins = evidence.at + window + SAME_EPISODE >= alarm.since
        if fresh and not adjoins and alarm.acknowledged and alarm.priority == "high":
            self._call(alarm, "earlier episode", evidence.why)
        if fresh:
            alarm.onset = min(alarm.onset, evidence.at)
            alarm.since = evidence.at if adjoins else alarm.since
            if adjoins:
                _describe(alarm, evidence)

    def _begin_episode(self, alarm: Alarm, evidence: Evidence) -> None:
        alarm.active, alarm.ended_at, alarm.end_reason = True, None, None
        alarm.since, alarm.late = evidence.at, evidence.late
        alarm.episodes += 1
        _describe(alarm, evidence)

    def _call(self, alarm: Alarm, kind: str, text: str) -> None:
        alarm.acknowledged_at = alarm.acknowledged_by = None
        alarm.raised_at = clock.now()
        self.calling.setdefault(alarm, kind)
        self.record(alarm, kind, text)


def _describe(alarm: Alarm, evidence: Evidence) -> None:
    alarm.title, alarm.why, alarm.ruleset_id = evidence.title, evidence.why, evidence.ruleset_id
    alarm.measured = dict(evidence.measured)


def _among(column: InstrumentedAttribute[UUID], ids: Sequence[UUID]) -> sa.ColumnElement[bool]:
    """`IN`, as one parameter however many there are."""
    return column == sa.any_(sa.cast("{" + ",".join(map(str, ids)) + "}", sa.Text).cast(_UUIDS))


def end_orphans(
    writer: AlarmWriter, ruleset_id: int, patient_ids: Sequence[UUID] | None = None
) -> None:
    """Ends the alarms whose pattern no longer raises one. They still need acknowledging."""
    db = writer.db
    query = sa.select(Alarm).where(Alarm.open, Alarm.active, Alarm.pattern.is_not(None))
    if patient_ids is not None:
        query = query.where(_among(Alarm.patient_id, patient_ids))
    patients.lock(db, db.scalars(query.with_only_columns(Alarm.patient_id)))
    alarms = db.scalars(query).all()
    rules = compiled.for_patients(db, ruleset_id, {alarm.patient_id for alarm in alarms})
    general = compiled.general(db, ruleset_id)
    for alarm in alarms:
        rule = rules[alarm.patient_id].by_name.get(alarm.pattern or "")
        if rule is None and alarm.pattern in general.by_name:
            writer.end(alarm, "its pattern was switched off for this patient")
        elif rule is None:
            writer.end(alarm, f"its pattern was removed in version {ruleset_id}")
        elif not rule.raises_alarm:
            writer.end(alarm, f"its pattern raises no alarm in version {ruleset_id}")


def end_for_assignment(writer: AlarmWriter, assignment_id: int, reason: str) -> None:
    """Ends the assignment's active alarms, as no later window will come to clear them."""
    query = sa.select(Alarm).where(Alarm.assignment_id == assignment_id, Alarm.active)
    for alarm in writer.db.scalars(query).all():
        writer.end(alarm, reason)


def set_escalation(alarm: Alarm, step: int, next_at: datetime | None) -> None:
    """Notes the last step of contacts that was told, and when the next one is due."""
    alarm.escalation_step, alarm.escalate_at = step, next_at


def add_to_history(db: Session, alarm_id: UUID, kind: str, text: str) -> None:
    """Records an event that leaves the alarm as it is, and so needs no lock."""
    db.add(AlarmEvent(alarm_id=alarm_id, kind=kind, text=text))
    after_commit(db, broker.announce, "alarm", db.get_one(Alarm, alarm_id).patient_id)
