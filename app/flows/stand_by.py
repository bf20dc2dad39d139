"""Putting a patient on standby, and taking them off it."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.alarms import equipment
from app.flows.write_alarms import writing_alarms
from app.patients import standby
from app.patients.models import Standby
from app.patients.schemas import StandbyIn
from app.patients.staff import Person


def begin(db: Session, patient_id: UUID, given: StandbyIn, by: Person) -> Standby:
    begun = standby.start(db, patient_id, given.minutes, given.reason, by)
    with writing_alarms(db, [patient_id]) as writer:
        equipment.answer_absence(writer, patient_id, by.name)
    return begun


def finish(db: Session, patient_id: UUID, by: Person) -> None:
    standby.end(db, patient_id, by)
