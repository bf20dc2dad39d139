"""What people, and the passing of time, do to alarms."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.lifecycle import AlarmWriter
from app.alarms.models import Alarm
from app.alarms.schemas import Acknowledgement, AlarmOut, Shelving, Verdict
from app.api.errors import Conflict, NotFound
from app.audit import service as audit
from app.devices.models import StoredAssignment
from app.patients import service as patients
from app.patients.models import Patient
from app.patients.staff import Person
from app.runtime import clock


def listing(person: Person) -> sa.Select[Alarm, str, UUID]:
    """The alarms that a person may see, as `shown` takes them."""
    return (
        sa.select(Alarm, Patient.name, StoredAssignment.device_id)
        .join(Patient, Patient.id == Alarm.patient_id)
        .join(StoredAssignment, StoredAssignment.id == Alarm.assignment_id)
        .where(person.sees(Alarm.patient_id))
    )


def shown(alarm: Alarm, patient_name: str, device_id: UUID) -> AlarmOut:
    own = {name: getattr(alarm, name, None) for name in AlarmOut.model_fields}
    return AlarmOut.model_validate(own | {"patient_name": patient_name, "device_id": device_id})


def get(db: Session, alarm_id: UUID, person: Person) -> AlarmOut:
    row = db.execute(listing(person).where(Alarm.id == alarm_id)).first()
    if row is None:
        raise NotFound(f"there is no alarm {alarm_id} of a patient of yours")
    return shown(*row)


def acknowledge(writer: AlarmWriter, alarm_id: UUID, given: Acknowledgement, by: Person) -> None:
    alarm = _for_change(writer.db, alarm_id, by, "acknowledged alarm")
    if alarm.acknowledged:
        if given.note:
            writer.record(alarm, "note", given.note, by.name)
        return
    if given.raised_at is not None and given.raised_at < alarm.raised_at:
        raise Conflict("the alarm has called again since you saw it; look at it once more")
    alarm.acknowledged_at, alarm.acknowledged_by = clock.now(), by.name
    alarm.open, alarm.escalate_at = alarm.active, None
    writer.record(alarm, "acknowledged", given.note, by.name)


def shelve(writer: AlarmWriter, alarm_id: UUID, given: Shelving, by: Person) -> None:
    alarm = _for_change(writer.db, alarm_id, by, "shelved alarm")
    alarm.shelved_until = clock.now() + timedelta(minutes=given.minutes)
    alarm.escalate_at = None
    writer.record(alarm, "shelved", f"For {given.minutes:g} min. {given.note}".strip(), by.name)


def unshelve(writer: AlarmWriter, alarm_id: UUID, by: Person) -> None:
    alarm = _for_change(writer.db, alarm_id, by, "unshelved alarm")
    if alarm.shelved_until is not None:
        writer.record(alarm, "unshelved", by=by.name)
        take_off_shelf(writer, alarm)


def judge(writer: AlarmWriter, alarm_id: UUID, given: Verdict, by: Person) -> None:
    alarm = _for_change(writer.db, alarm_id, by, "judged alarm")
    alarm.verdict = given.verdict
    kind = {True: "marked true", False: "marked false", None: "mark removed"}[given.verdict]
    writer.record(alarm, kind, given.note, by.name)


def lock_due(db: Session, now: datetime) -> Sequence[Alarm]:
    """The alarms whose shelf has run out or whose escalation is due, with their patients locked."""
    due = sa.select(Alarm).where((Alarm.shelved_until <= now) | (Alarm.escalate_at <= now))
    patient_ids = db.scalars(due.with_only_columns(Alarm.patient_id).limit(500)).all()
    if not patient_ids:
        return []
    return db.scalars(due.where(Alarm.patient_id.in_(patients.lock(db, patient_ids)))).all()


def take_off_shelf(writer: AlarmWriter, alarm: Alarm) -> None:
    alarm.shelved_until = None
    if alarm.open:
        writer.call_again(alarm, "shelf ended")


def _for_change(db: Session, alarm_id: UUID, by: Person, action: str) -> Alarm:
    """Locks the alarm's patient and audits the action."""
    patients.lock(db, [get(db, alarm_id, by).patient_id])
    # Read again: a worker may have changed it while this waited for the lock.
    alarm = db.get(Alarm, alarm_id, populate_existing=True)
    if alarm is None:
        raise NotFound(f"there is no alarm {alarm_id} any more")
    audit.changed(db, by, action, alarm.patient_id, str(alarm.id))
    return alarm
