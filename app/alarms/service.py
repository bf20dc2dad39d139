"""What people, and the passing of time, do to alarms."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.lifecycle import AlarmWriter
from app.alarms.models import URGENCY, Alarm
from app.alarms.schemas import Acknowledgement, AlarmOut, Shelving, Verdict
from app.api.errors import Conflict, NotFound
from app.audit import service as audit
from app.devices.models import StoredAssignment
from app.patients import service as patients
from app.patients.models import Patient
from app.patients.staff import Person
from app.runtime import clock


def listing(person: Person) -> sa.Select[Alarm, str, str, UUID]:
    """The alarms that a person may see, as `shown` takes them."""
    return (
        sa.select(Alarm, Patient.name, Patient.place, StoredAssignment.device_id)
        .join(Patient, Patient.id == Alarm.patient_id)
        .join(StoredAssignment, StoredAssignment.id == Alarm.assignment_id)
        .where(person.sees(Alarm.patient_id))
    )


def shown(alarm: Alarm, patient_name: str, place: str, device_id: UUID) -> AlarmOut:
    own = {name: getattr(alarm, name, None) for name in AlarmOut.model_fields}
    joined = {"patient_name": patient_name, "place": place, "device_id": device_id}
    return AlarmOut.model_validate(own | joined)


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
    _require_seen([alarm], given)
    writer.acknowledge(alarm, by.name, given.note)


def acknowledge_event(
    writer: AlarmWriter, alarm_id: UUID, given: Acknowledgement, by: Person
) -> list[UUID]:
    """Answers every open alarm of this one's event. Gives them, with the one named."""
    named = _for_change(writer.db, alarm_id, by, "acknowledged event")
    members = [a for a in writer.open_of(named.patient_id) if a.event_id == named.event_id]
    # A shelved alarm is shown apart from its event, so this answer may not be meant for it.
    waiting = [a for a in members if not a.acknowledged and (a is named or not a.shelved)]
    _require_seen([a for a in waiting if a.leads or a.priority == "high"], given)
    for alarm in waiting:
        writer.acknowledge(alarm, by.name, given.note)
    if given.note and named not in waiting:
        writer.record(named, "note", given.note, by.name)
    return [named.id, *(alarm.id for alarm in members)]


def _require_seen(alarms: Sequence[Alarm], given: Acknowledgement) -> None:
    if given.raised_at is not None and any(given.raised_at < a.raised_at for a in alarms):
        raise Conflict("the alarm has called again since you saw it; look at it once more")


def shelve(writer: AlarmWriter, alarm_id: UUID, given: Shelving, by: Person) -> None:
    """The shelf is for the patient and cause: it replaces any other, and takes the open alarm."""
    named = _for_change(writer.db, alarm_id, by, "shelved alarm")
    until = clock.now() + timedelta(minutes=given.minutes)
    for alarm in _of_same_cause(writer.db, named):
        # A shelf does not hold an alarm of a higher priority than the one that was looked at.
        if alarm is named or (alarm.open and URGENCY[alarm.priority] <= URGENCY[named.priority]):
            alarm.shelved_until = until
            text = f"For {given.minutes:g} min. {given.note}".strip()
            writer.record(alarm, "shelved", text, by.name)
        elif not alarm.open:
            alarm.shelved_until = None


def unshelve(writer: AlarmWriter, alarm_id: UUID, by: Person) -> None:
    """Lifts the shelf for the patient and cause, whichever of its alarms is named."""
    named = _for_change(writer.db, alarm_id, by, "unshelved alarm")
    for alarm in _of_same_cause(writer.db, named):
        if alarm.shelved_until is not None:
            writer.record(alarm, "unshelved", by=by.name)
            take_off_shelf(writer, alarm)


def _of_same_cause(db: Session, named: Alarm) -> Sequence[Alarm]:
    """The alarm itself, and those of its patient and cause that are open or shelved."""
    query = sa.select(Alarm).where(
        Alarm.patient_id == named.patient_id,
        Alarm.cause == named.cause,
        (Alarm.id == named.id) | Alarm.open | Alarm.shelved_until.is_not(None),
    )
    return db.scalars(query).all()


def judge(writer: AlarmWriter, alarm_id: UUID, given: Verdict, by: Person) -> None:
    alarm = _for_change(writer.db, alarm_id, by, "judged alarm")
    alarm.verdict = given.verdict
    kind = {True: "marked true", False: "marked false", None: "mark removed"}[given.verdict]
    writer.record(alarm, kind, given.note, by.name)


def lock_due(db: Session, now: datetime) -> Sequence[Alarm]:
    """The alarms whose shelf has run out, with their patients locked."""
    due = sa.select(Alarm).where(Alarm.shelved_until <= now)
    patient_ids = db.scalars(due.with_only_columns(Alarm.patient_id).limit(500)).all()
    if not patient_ids:
        return []
    return db.scalars(due.where(Alarm.patient_id.in_(patients.lock_free(db, patient_ids)))).all()


def take_off_shelf(writer: AlarmWriter, alarm: Alarm) -> None:
    alarm.shelved_until = None
    if alarm.open:
        writer.call_again(alarm, "shelf ended")


def arrange_migrated(writer: AlarmWriter) -> None:
    """Groups and orders the open alarms of a release that did neither."""
    query = sa.select(Alarm).where(Alarm.open, Alarm.urgency == 0)
    patients.lock(writer.db, writer.db.scalars(query.with_only_columns(Alarm.patient_id)))
    for alarm in writer.db.scalars(query):
        writer.arrange(alarm)


def _for_change(db: Session, alarm_id: UUID, by: Person, action: str) -> Alarm:
    """Locks the alarm's patient and audits the action."""
    patients.lock(db, [get(db, alarm_id, by).patient_id])
    # Read again: a worker may have changed it while this waited for the lock.
    alarm = db.get(Alarm, alarm_id, populate_existing=True)
    if alarm is None:
        raise NotFound(f"there is no alarm {alarm_id} any more")
    audit.changed(db, by, action, alarm.patient_id, str(alarm.id))
    return alarm
