"""How an alarm is raised, returns and ends, whatever its cause. Hold the patient's lock."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.orm import InstrumentedAttribute, Session

from app.alarms import episodes, ranking
from app.alarms.episodes import SAME_EPISODE_S, ClearedBetween, Episode
from app.alarms.models import URGENCY, Alarm, AlarmEvent
from app.devices.models import StoredAssignment
from app.patients import service as patients
from app.patients import standby
from app.rulesets import compiled
from app.runtime import broker, clock
from app.runtime.database import after_commit

_UUIDS = sa.ARRAY(sa.Uuid)
REASSIGNED = "the device went to another patient"

_SAME_FAULT_S = 600
"""A fault of the equipment that returns within this time is the same trouble, as a loose lead."""
_QUIET_FOR = timedelta(minutes=30)
"""For so long after its acknowledgement, such a fault of the signal returns without a call..."""
_QUIET_UP_TO_S = 90
"""...unless it then goes on for this long."""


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
    """0 for a state of the device, which is always news: windows may come late, or again."""
    late: bool = False
    pattern: str | None = None
    ruleset_id: int | None = None
    measured: Mapping[str, float] = field(default_factory=dict)
    severity: int = 0
    absence: bool = False
    """Taking the device off would cause it, so standby holds it back."""

    @property
    def key(self) -> tuple[UUID, str]:
        return self.patient_id, self.cause

    @property
    def as_episode(self) -> Episode:
        at_s = self.at.timestamp()
        return Episode(self.assignment_id, at_s, at_s, self.window_s)


class AlarmWriter:
    """Changes some patients' alarms during one transaction.

    Get one from `flows.write_alarms`, which saves it and tells the contacts of those in `calling`.
    """

    def __init__(self, db: Session, patient_ids: Iterable[UUID] = ()) -> None:
        self.db = db
        self.open: dict[tuple[UUID, str], Alarm] = {}
        self.calling: dict[Alarm, str] = {}
        """Once saved: the alarms that page now, at most one for each event, and why."""
        self._loaded: set[UUID] = set()
        self._closed: dict[tuple[UUID, str], list[Alarm]] = {}
        self._called: dict[Alarm, str] = {}
        self._begun: set[Alarm] = set()
        self._touched: set[UUID] = set()
        self._announced: set[UUID] = set()
        self._standby: dict[UUID, standby.HeldBack] = {}
        self._events: list[dict[str, object]] = []
        self._load(patient_ids)

    def open_of(self, patient_id: UUID) -> list[Alarm]:
        self._load([patient_id])
        return [alarm for alarm in self.open.values() if alarm.patient_id == patient_id]

    def expect(self, coming: Iterable[tuple[UUID, str, datetime]]) -> None:
        """Loads at once the closed alarms that these patients, causes and times may belong to."""
        wanted = [each for each in coming if each[:2] not in self._closed]
        if not wanted:
            return
        found: dict[tuple[UUID, str], list[Alarm]] = {each[:2]: [] for each in wanted}
        earliest = min(each[2] for each in wanted) - timedelta(seconds=_SAME_FAULT_S)
        query = sa.select(Alarm).where(
            _among(Alarm.patient_id, list({each[0] for each in wanted})),
            ~Alarm.open,
            (Alarm.ended_at > earliest) | Alarm.shelved_until.is_not(None),
        )
        for alarm in self.db.scalars(query):
            if (known := found.get((alarm.patient_id, alarm.cause))) is not None:
                known.append(alarm)
        self._closed |= found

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
            known[known.index(episode)] = episode._replace(ended_s=ended_s)
        _store(alarm, known)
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
            _store(alarm, [e._replace(misdated=True) if is_ahead(e) else e for e in known])

    def resume(self, alarm: Alarm, episode: Episode) -> None:
        known = alarm.recent_episodes
        _store(alarm, [e._replace(ended_s=None) if e == episode else e for e in known])
        self.record(alarm, "resumed", "late data showed that it had not ended")

    def acknowledge(self, alarm: Alarm, by: str, note: str = "") -> None:
        alarm.acknowledged_at, alarm.acknowledged_by = clock.now(), by
        self.record(alarm, "acknowledged", note, by)
        if not alarm.active:
            self._close(alarm)

    def arrange(self, alarm: Alarm) -> None:
        """Has its event and order worked out on saving, as if it were new."""
        self._touched.add(alarm.patient_id)
        self._begun.add(alarm)

    def call_again(self, alarm: Alarm, kind: str) -> None:
        self._call(alarm, kind, "")

    def record(self, alarm: Alarm, kind: str, text: str = "", by: str | None = None) -> None:
        event = {"alarm_id": alarm.id, "at": clock.now(), "kind": kind, "text": text, "by": by}
        self._events.append(event)
        self._touched.add(alarm.patient_id)
        self._announced.add(alarm.patient_id)

    def save(self) -> None:
        self._load(self._touched)
        by_patient: dict[UUID, list[Alarm]] = {patient_id: [] for patient_id in self._touched}
        for alarm in self.open.values():
            if alarm.patient_id in by_patient:
                by_patient[alarm.patient_id].append(alarm)
        for alarms in by_patient.values():
            self.calling |= ranking.arrange(alarms, self._begun, self._called)
        self.db.flush()
        if self._events:
            self.db.execute(
                sa.insert(AlarmEvent).execution_options(render_nulls=True), self._events
            )
            after_commit(self.db, broker.announce, "alarm", *self._announced)

    def _load(self, patient_ids: Iterable[UUID]) -> None:
        if ids := list(set(patient_ids) - self._loaded):
            self._loaded.update(ids)
            self.db.flush()
            query = sa.select(Alarm).where(_among(Alarm.patient_id, ids), Alarm.open)
            self.open |= {(a.patient_id, a.cause): a for a in self.db.scalars(query)}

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
        _store(alarm, after)
        _describe_if_shown(alarm, evidence)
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
        _store(alarm, [evidence.as_episode])
        _describe(alarm, evidence)
        self._begun.add(alarm)
        self._call(alarm, "raised", evidence.why)
        self.db.add(alarm)
        return alarm

    def _recur(self, alarm: Alarm, evidence: Evidence) -> None:
        """An episode that the open alarm did not have, which no acknowledgement has covered."""
        before, was_active = alarm.recent_episodes, alarm.active
        new = evidence.as_episode._replace(quiet=_may_return_quietly(alarm, evidence))
        after = episodes.with_new(before, new)
        alarm.episodes += 1
        _store(alarm, after)
        _describe_if_shown(alarm, evidence)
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
            pages = alarm.acknowledged or not _was_just_told(alarm, own, new)
            self._call(alarm, kind, evidence.why, pages=pages)

    def _reopen(self, evidence: Evidence) -> Alarm | None:
        closed = self._closed[evidence.key]
        alarm = next((each for each in closed if _may_return_quietly(each, evidence)), None)
        if alarm is not None:
            closed.remove(alarm)
            alarm.open = True
            self.open[evidence.key] = alarm
        return alarm

    def _call_if_it_lasts(self, alarm: Alarm, evidence: Evidence) -> None:
        known = alarm.recent_episodes
        if any(e.quiet and e.last_s - e.first_s >= _QUIET_UP_TO_S for e in known):
            _store(alarm, [episode._replace(quiet=False) for episode in known])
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

    def _close(self, alarm: Alarm) -> None:
        key = (alarm.patient_id, alarm.cause)
        alarm.open, alarm.leads, alarm.urgency, alarm.unanswered_since = False, False, 0, None
        self.open.pop(key, None)
        if key in self._closed:
            self._closed[key].append(alarm)
        self.db.flush()  # The cause may return in this batch, and only one alarm may be open.


def _may_return_quietly(alarm: Alarm, evidence: Evidence) -> bool:
    return (
        alarm.kind == "equipment"
        and evidence.window_s > 0
        and alarm.acknowledged_at is not None
        and clock.now() - alarm.acknowledged_at < _QUIET_FOR
        and 0 <= (evidence.at - alarm.last_match).total_seconds() <= _SAME_FAULT_S
    )


def _was_just_told(alarm: Alarm, own: Sequence[Episode], new: Episode) -> bool:
    """Whether an unanswered alarm's new episode is too near another to be worth a page.

    So is any episode of a device whose alarm has not ended: only a gap in the data sets it apart.
    """
    if alarm.kind == "call":
        return False
    near_s = _SAME_FAULT_S if alarm.kind == "equipment" else SAME_EPISODE_S
    return any(
        e.is_going_on or e.first_s - near_s <= new.first_s <= e.seen_until_s + near_s for e in own
    )


def _store(alarm: Alarm, known: Sequence[Episode]) -> None:
    """Sets the episodes, and the columns that follow from them."""
    shown = max(known, key=episodes.recency)
    alarm.stored_episodes = [list(episode) for episode in known]
    alarm.assignment_id, alarm.window_s = shown.assignment_id, shown.window_s
    alarm.onset = min(alarm.onset, clock.at(min(episode.first_s for episode in known)))
    alarm.since = clock.at(shown.first_s)
    alarm.last_match = clock.at(max(e.last_s for e in known if e.misdated == shown.misdated))
    alarm.active = shown.is_going_on
    if alarm.active:
        alarm.ended_at = alarm.end_reason = None
    else:
        alarm.ended_at = clock.at(max(episode.ended_s or 0 for episode in known))


def _describe_if_shown(alarm: Alarm, evidence: Evidence) -> None:
    """A closed alarm keeps the words that clinicians were told."""
    if alarm.open and (evidence.at, evidence.assignment_id) == (alarm.since, alarm.assignment_id):
        _describe(alarm, evidence)


def _describe(alarm: Alarm, evidence: Evidence) -> None:
    alarm.title, alarm.why, alarm.ruleset_id = evidence.title, evidence.why, evidence.ruleset_id
    alarm.measured, alarm.severity = dict(evidence.measured), evidence.severity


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


def arrange_migrated(writer: AlarmWriter) -> None:
    """Groups and orders the open alarms of a release that did neither."""
    query = sa.select(Alarm).where(Alarm.open, Alarm.urgency == 0)
    patients.lock(writer.db, writer.db.scalars(query.with_only_columns(Alarm.patient_id)))
    for alarm in writer.db.scalars(query):
        writer.arrange(alarm)


def end_for_assignment(writer: AlarmWriter, assignment_id: int, reason: str) -> None:
    """Ends the assignment's active alarms, as no later window will come to clear them."""
    for alarm in writer.open_of(writer.db.get_one(StoredAssignment, assignment_id).patient_id):
        writer.end(alarm, reason, only=lambda episode: episode.assignment_id == assignment_id)


def add_to_history(db: Session, alarm_id: UUID, kind: str, text: str) -> None:
    """Records an event that leaves the alarm as it is, and so needs no lock."""
    db.add(AlarmEvent(alarm_id=alarm_id, kind=kind, text=text))
    after_commit(db, broker.announce, "alarm", db.get_one(Alarm, alarm_id).patient_id)
