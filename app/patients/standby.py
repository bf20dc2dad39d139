"""Standby: a short time, such as a shower, in which absent signal is expected."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, NotFound
from app.audit import service as audit
from app.patients import service as patients
from app.patients.models import Patient, Standby
from app.patients.staff import Person
from app.runtime import broker, clock
from app.runtime.database import Row, after_commit, as_json, sql

TAKING_OFF_S = 300
"""Heartbeats in this first part do not end a standby, unless they were absent in between."""
RETURNED_S = 20
"""Unbroken heartbeats that end a standby. Handling a shirt can give one window a rate."""
HEARTBEATS = "(heartbeats returned)"

_IDS = "ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))"


@dataclass(frozen=True)
class HeldBack:
    """When absent signal raises no alarm: in a standby, and always on a device that nobody has."""

    spans_s: Mapping[UUID, Sequence[tuple[float, float]]]

    def covers(self, patient_id: UUID, start_s: float, end_s: float | None = None) -> bool:
        """Whether this time of measurement, or any part of this span, is held back."""
        return any(
            start_s < until_s and (since_s <= start_s if end_s is None else since_s < end_s)
            for since_s, until_s in self.spans_s.get(patient_id, ())
        )


def held_back(db: Session, patient_ids: Iterable[UUID]) -> HeldBack:
    rows = sql(
        db,
        f"""SELECT patient_id, extract(epoch FROM since)::float8 AS since_s,
            extract(epoch FROM until)::float8 AS until_s FROM standbys WHERE patient_id = {_IDS}
        UNION ALL SELECT id, '-infinity', 'infinity' FROM patients
            WHERE unknown_wearer AND id = {_IDS}""",
        ids=as_json(list(patient_ids)),
    )
    spans_s = defaultdict(list)
    for row in rows:
        spans_s[row.patient_id].append((row.since_s, row.until_s))
    return HeldBack(dict(spans_s))


def running(db: Session, patient_id: UUID) -> Standby | None:
    return db.scalar(
        sa.select(Standby).where(Standby.patient_id == patient_id, Standby.until > clock.now())
    )


def start(db: Session, patient_id: UUID, minutes: float, reason: str, by: Person) -> Standby:
    """Starts a standby, or gives the running one a new end. Locks the patient."""
    if not patients.lock(db, [patient_id]):
        raise NotFound(f"there is no patient {patient_id}")
    patient = db.get_one(Patient, patient_id, populate_existing=True)
    if patient.discharged_at or patient.unknown_wearer:
        raise Conflict("only a patient who is on the ward can be put on standby")
    now = clock.now()
    standby = running(db, patient_id) or Standby(patient_id=patient_id, since=now)
    standby.until, standby.reason, standby.by = now + timedelta(minutes=minutes), reason, by.name
    db.add(standby)
    db.flush()
    audit.changed(db, by, "started standby", patient_id, f"{minutes:g} min")
    after_commit(db, broker.announce, "data", patient_id)
    return standby


def end(db: Session, patient_id: UUID, by: Person) -> None:
    """Ends the running standby, if there is one. Locks the patient."""
    patients.lock(db, [patient_id])
    if standby := running(db, patient_id):
        standby.until, standby.ended_by = clock.now(), by.name
        db.flush()
        audit.changed(db, by, "ended standby", patient_id)
        after_commit(db, broker.announce, "data", patient_id)


def end_where_heartbeats_returned(db: Session, patient_ids: Iterable[UUID]) -> None:
    """Call it once new windows are stored, before they decide alarms. Hold the patients' locks.

    A standby whose time is up is shortened too, so that a backlog is judged as live signal is.
    """
    rows = sql(
        db,
        f"""SELECT s.id, s.patient_id, s.since_s, o.assignment_id, o.window_s, o.start_s,
            o.measured ? 'heart_rate' AS beating
        FROM (SELECT id, patient_id, extract(epoch FROM since)::bigint AS since_s,
                extract(epoch FROM until)::bigint AS until_s
            FROM standbys WHERE patient_id = {_IDS} AND ended_by IS NULL
                AND until > now() - interval '1 hour') s
        JOIN observations o ON o.patient_id = s.patient_id AND o.window_s IN (10, 300)
            AND o.start_s >= s.since_s AND o.start_s < s.until_s
        WHERE NOT o.partial AND (o.window_s = 10 OR o.source = 'summary')
        ORDER BY s.id, o.assignment_id, o.window_s, o.start_s""",
        ids=as_json(list(patient_ids)),
    )
    for _, windows in groupby(rows, lambda row: (row.id, row.assignment_id, row.window_s)):
        own = list(windows)
        if (returned_s := _returned_s(own)) is not None:
            standby = db.get_one(Standby, own[0].id)
            standby.until = min(standby.until, clock.at(returned_s), clock.now())
            standby.ended_by = HEARTBEATS
            db.flush()


def _returned_s(windows: Sequence[Row]) -> int | None:
    """When heartbeats had surely returned, from one device's windows of one length, in order."""
    was_absent, beating_s, expected_s = False, 0, windows[0].since_s
    for window in windows:
        if not window.beating or window.start_s - expected_s >= window.window_s:
            was_absent, beating_s = True, 0
        if window.beating and (was_absent or window.start_s >= window.since_s + TAKING_OFF_S):
            beating_s += window.window_s
        expected_s = window.start_s + window.window_s
        if beating_s >= RETURNED_S:
            return int(expected_s)
    return None
