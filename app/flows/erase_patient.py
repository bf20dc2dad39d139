"""Erasing one patient. Only ids remain, in the audit log."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.audit import service as audit
from app.backtests import service as backtests
from app.devices import assignments
from app.devices import service as devices
from app.ingest import inbox
from app.observations import windows
from app.patients import service as patients
from app.patients.staff import Person
from app.runtime import broker
from app.runtime.database import after_commit


def erase(db: Session, patient_id: UUID, by: Person) -> None:
    """Erases the patient and retires the devices on them. Workers drop frames that still wait."""
    devices.lock_all_of_patient(db, patient_id)
    patients.lock(db, [patient_id])
    worn = assignments.of_patient(db, patient_id)
    devices.revoke_all_on_patient(db, patient_id)
    for assignment in worn:
        inbox.forget_accepted(db, assignment)
    windows.delete_of_patient(db, patient_id)
    patients.delete(db, patient_id)
    devices.delete_unused(db, {assignment.device_id for assignment in worn})
    backtests.forget_patient(db, patient_id)
    audit.changed(db, by, "erased patient", patient_id)
    after_commit(db, broker.announce, "data")
