"""Who is told what. Messages are rows, written in the transaction of their alarm."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import lifecycle
from app.alarms.models import URGENCY, Alarm
from app.devices.models import StoredAssignment
from app.notifications.models import Contact, Notification
from app.patients.models import Patient
from app.runtime import broker, clock
from app.runtime.database import after_commit
from app.runtime.settings import settings


def call(db: Session, alarms: Mapping[Alarm, str]) -> None:
    """Tells the first step of each alarm's contacts. The value says why the alarm calls."""
    if not alarms:
        return
    contacts = _contacts(db, {alarm.patient_id for alarm in alarms})
    for alarm, occasion in alarms.items():
        _tell_step_after(0, db, alarm, contacts[alarm.patient_id], occasion)


def escalate(db: Session, alarm: Alarm) -> list[str]:
    """Tells the next step, and gives their names."""
    contacts = _contacts(db, {alarm.patient_id})[alarm.patient_id]
    return _tell_step_after(
        alarm.escalation_step, db, alarm, contacts, "nobody has acknowledged it"
    )


def _contacts(db: Session, patient_ids: set[UUID]) -> dict[UUID, list[Contact]]:
    found: dict[UUID, list[Contact]] = defaultdict(list)
    for contact in db.scalars(sa.select(Contact).where(Contact.patient_id.in_(patient_ids))):
        found[contact.patient_id].append(contact)
    return found


def _tell_step_after(
    last_step: int, db: Session, alarm: Alarm, contacts: Sequence[Contact], occasion: str
) -> list[str]:
    left = [
        contact
        for contact in contacts
        if contact.step > last_step and URGENCY[contact.min_priority] <= URGENCY[alarm.priority]
    ]
    if not left:
        lifecycle.set_escalation(alarm, last_step, None)
        return []
    step = min(contact.step for contact in left)
    told = [contact for contact in left if contact.step == step]
    next_at = clock.now() + timedelta(seconds=settings().escalate_after_s)
    lifecycle.set_escalation(alarm, step, next_at if len(told) < len(left) else None)
    title, body = _message(db, alarm, occasion)
    db.add_all(
        Notification(alarm_id=alarm.id, contact_id=c.id, recipient=c.name, title=title, body=body)
        for c in told
    )
    after_commit(db, broker.wake, "notify")
    return [contact.name for contact in told]


def _message(db: Session, alarm: Alarm, occasion: str) -> tuple[str, str]:
    patient = db.get_one(Patient, alarm.patient_id)
    cause = " ".join(alarm.title.split())
    lines = [
        f"Patient: {patient.name} ({patient.id})",
        f"Cause: {cause}",
        alarm.why,
        f"Since: {_written(alarm.since)}" + (" (the data came late)" if alarm.late else ""),
        f"State: {'active' if alarm.active else 'over'}; {occasion}",
        f"Last known location: {_location(db, patient)}",
    ]
    if address := settings().public_url:
        lines.append(f"{address.rstrip('/')}/alarms/{alarm.id}")
    return f"{alarm.priority.capitalize()} alarm for {patient.name}: {cause}", "\n".join(lines)


def _location(db: Session, patient: Patient) -> str:
    located = (StoredAssignment.patient_id == patient.id) & StoredAssignment.located_s.is_not(None)
    worn = db.scalar(
        sa.select(StoredAssignment).where(located).order_by(StoredAssignment.located_s.desc())
    )
    if worn is None or worn.located_s is None:
        return patient.place or "unknown"
    return f"{worn.latitude:.5f}, {worn.longitude:.5f} at {_written(clock.at(worn.located_s))}"


def _written(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
