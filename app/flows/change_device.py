"""Reassigning and retiring a device, which end the alarms that it can no longer clear."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.alarms import orphans
from app.devices import service as devices
from app.devices.schemas import DeviceChange
from app.flows.write_alarms import writing_alarms
from app.patients.staff import Person


def change(db: Session, device_id: UUID, given: DeviceChange, by: Person) -> None:
    _end_alarms(db, devices.change(db, device_id, given, by))


def hand_on(db: Session, device_id: UUID, patient_id: UUID | None, by: Person) -> None:
    _end_alarms(db, devices.hand_on(db, device_id, patient_id, by))


def _end_alarms(db: Session, ended_id: int | None) -> None:
    if ended_id is not None:
        with writing_alarms(db) as writer:
            orphans.end_for_reassignment(writer, ended_id)


def retire(db: Session, device_id: UUID, by: Person) -> None:
    assignment_id = devices.revoke_token(db, device_id, by)
    with writing_alarms(db) as writer:
        orphans.end_for_revoked_token(writer, assignment_id)
