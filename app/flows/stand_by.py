"""Putting a patient on standby, and taking them off it."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.patients import standby
from app.patients.models import Standby
from app.patients.schemas import StandbyIn
from app.patients.staff import Person


def begin(db: Session, patient_id: UUID, given: StandbyIn, by: Person) -> Standby:
    return standby.start(db, patient_id, given.minutes, given.reason, by)


def finish(db: Session, patient_id: UUID, by: Person) -> None:
    standby.end(db, patient_id, by)
