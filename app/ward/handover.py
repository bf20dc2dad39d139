"""What the next shift must know: each patient's alarms, notes and gaps in cover."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import ranking
from app.alarms import service as alarms
from app.alarms.models import Alarm
from app.patients.models import Note, Patient, Standby
from app.patients.presence import ON_THE_WARD
from app.patients.schemas import Identity, NoteOut
from app.patients.staff import Person
from app.runtime import clock
from app.runtime.database import Row, sql
from app.sensors.spec import LONG_S, SHORT_S
from app.ward.schemas import Gap, HandedOver, Handover

_LEAST_GAP_S = 60
_SUMMARY_DUE_S = LONG_S + 60
"""A shirt that saves power has not yet told of this much."""
_UNREADABLE = " + ".join(
    f"coalesce((measured->'{name}')::float8, 0)"
    for name in ("lead_off_s", "unreadable_s", "out_of_bed_s")
)


def of(db: Session, person: Person, hours: float, team_id: UUID | None) -> Handover:
    end = clock.now().replace(microsecond=0)
    start = end - timedelta(hours=hours)
    query = sa.select(Patient).where(
        person.sees(Patient.id), sa.or_(ON_THE_WARD, Patient.discharged_at >= start)
    )
    if team_id:
        query = query.where(Patient.team_id == team_id)
    patients = db.scalars(query.order_by(Patient.place, Patient.name, Patient.id))
    return Handover(
        start=start, end=end, patients=[_handed_over(db, person, p, start, end) for p in patients]
    )


def _handed_over(
    db: Session, person: Person, patient: Patient, start: datetime, end: datetime
) -> HandedOver:
    own = alarms.listing(person).where(
        Alarm.patient_id == patient.id, Alarm.open | (Alarm.ended_at >= start)
    )
    notes = sa.select(Note).where(Note.patient_id == patient.id, Note.time >= start)
    return HandedOver(
        **dict(Identity.model_validate(patient)),
        alarms=[alarms.shown(*r) for r in db.execute(own.order_by(*map(sa.desc, ranking.ORDER)))],
        notes=[NoteOut.model_validate(note) for note in db.scalars(notes.order_by(Note.time))],
        gaps=list(_gaps(db, patient, start, patient.discharged_at or end)),
    )


def _gaps(db: Session, patient: Patient, start: datetime, end: datetime) -> Iterator[Gap]:
    """An arrest has no heart rate, but is no gap: it was seen."""
    if end <= start:  # Discharged before the period, and listed for an alarm that is still open.
        return
    rows = sql(
        db,
        f"""WITH w AS (
            SELECT int8range(start_s, start_s + window_s) AS span, reason, source,
                measured ? 'heart_rate' OR window_s = {SHORT_S} AND {_UNREADABLE} < {SHORT_S / 2}
                AS readable
            FROM observations o JOIN assignments a ON a.id = o.assignment_id
            JOIN devices d ON d.id = a.device_id AND NOT d.uploaded
            WHERE o.patient_id = %(id)s AND window_s IN ({SHORT_S}, {LONG_S})
                AND start_s > %(low)s - {LONG_S} AND start_s < %(high)s
                AND (window_s = {SHORT_S} OR source = 'summary')
        ), stay AS (
            SELECT greatest(%(low)s, least(%(admitted)s, %(high)s, min(lower(span)))) AS low,
                coalesce(range_agg(span) FILTER (WHERE readable), '{{}}') AS covered FROM w)
        SELECT lower(gap) AS start_s, upper(gap) AS end_s,
            (SELECT mode() WITHIN GROUP (ORDER BY reason) FROM w WHERE span && gap
                HAVING 2 * sum(upper(span * gap) - lower(span * gap)) > upper(gap) - lower(gap))
            AS reason,
            EXISTS (SELECT FROM assignments a JOIN devices d ON d.id = a.device_id
                WHERE a.patient_id = %(id)s AND a.until_s IS NULL AND d.mode = 'power_saving')
            AS saves_power
        FROM stay, unnest(int8multirange(int8range(low, %(high)s)) - covered) gap
        WHERE upper(gap) - lower(gap) >= {_LEAST_GAP_S}""",
        id=patient.id,
        low=int(start.timestamp()),
        high=(high := int(end.timestamp())),
        admitted=int(patient.created_at.timestamp()),
    )
    standbys = db.scalars(
        sa.select(Standby).where(Standby.patient_id == patient.id, Standby.until > start)
    ).all()
    for row in rows:
        awaited = row.saves_power and row.end_s == high and high - row.start_s < _SUMMARY_DUE_S
        if row.reason or not awaited:
            yield Gap(start=clock.at(row.start_s), end=clock.at(row.end_s), why=_why(row, standbys))


def _why(gap: Row, standbys: Sequence[Standby]) -> str:
    why = str(gap.reason or "nothing was received")
    for standby in standbys:
        since_s, until_s = standby.since.timestamp(), standby.until.timestamp()
        if (shared_s := min(until_s, gap.end_s) - max(since_s, gap.start_s)) > 0:
            named = f"standby ({standby.reason})" if standby.reason else "standby"
            whole = gap.end_s - gap.start_s - shared_s < _LEAST_GAP_S
            return named if whole else f"{why}; partly {named}"
    return why
