"""The alarms that one transaction works on: loading them, their history, and saving them."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import InstrumentedAttribute, Session

from app.alarms import ranking
from app.alarms.models import Alarm, AlarmEvent
from app.alarms.returns import SAME_FAULT_S
from app.runtime import broker, clock
from app.runtime.database import after_commit

_UUIDS = sa.ARRAY(sa.Uuid)


class Ledger:
    """Reads each patient's alarms once, and keeps what changed until it is saved."""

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
        earliest = min(each[2] for each in wanted) - timedelta(seconds=SAME_FAULT_S)
        query = sa.select(Alarm).where(
            among(Alarm.patient_id, list({each[0] for each in wanted})),
            ~Alarm.open,
            (Alarm.ended_at > earliest) | Alarm.shelved_until.is_not(None),
        )
        for alarm in self.db.scalars(query):
            if (known := found.get((alarm.patient_id, alarm.cause))) is not None:
                known.append(alarm)
        self._closed |= found

    def arrange(self, alarm: Alarm) -> None:
        """Has its event and order worked out on saving, as if it were new."""
        self._touched.add(alarm.patient_id)
        self._begun.add(alarm)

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
            query = sa.select(Alarm).where(among(Alarm.patient_id, ids), Alarm.open)
            self.open |= {(a.patient_id, a.cause): a for a in self.db.scalars(query)}

    def _close(self, alarm: Alarm) -> None:
        key = (alarm.patient_id, alarm.cause)
        alarm.open, alarm.leads, alarm.urgency, alarm.unanswered_since = False, False, 0, None
        self.open.pop(key, None)
        if key in self._closed:
            self._closed[key].append(alarm)
        self.db.flush()  # The cause may return in this batch, and only one alarm may be open.


def add_to_history(db: Session, alarm_id: UUID, kind: str, text: str) -> None:
    """Records an event that leaves the alarm as it is, and so needs no lock."""
    db.add(AlarmEvent(alarm_id=alarm_id, kind=kind, text=text))
    after_commit(db, broker.announce, "alarm", db.get_one(Alarm, alarm_id).patient_id)


def among(column: InstrumentedAttribute[UUID], ids: Sequence[UUID]) -> sa.ColumnElement[bool]:
    """`IN`, as one parameter however many there are."""
    return column == sa.any_(sa.cast("{" + ",".join(map(str, ids)) + "}", sa.Text).cast(_UUIDS))
