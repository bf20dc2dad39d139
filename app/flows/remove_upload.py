"""Removing an upload with its signal and everything measured from it."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.audit import service as audit
from app.devices import assignments
from app.devices import service as devices
from app.ingest import inbox
from app.observations import windows
from app.patients import service as patients
from app.patients.staff import Person
from app.runtime import broker
from app.runtime.database import after_commit
from app.uploads import service as uploads


def remove(db: Session, patient_id: UUID, upload_id: UUID, by: Person) -> None:
    if device_id := uploads.claim_for_removal(db, patient_id, upload_id):
        # The inbox before the patient, in the order in which a worker locks them.
        inbox.delete_of_device(db, device_id)
        patients.lock(db, [patient_id])
        for assignment in assignments.of_devices(db, [device_id]):
            windows.delete_of_assignment(db, assignment)
            inbox.forget_accepted(db, assignment)
        devices.delete(db, device_id)
    uploads.delete(db, upload_id)
    audit.changed(db, by, "removed recording", patient_id, str(upload_id))
    after_commit(db, broker.announce, "data", patient_id)
