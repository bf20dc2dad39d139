"""Discharging a patient, who leaves the ward and keeps all data."""

from sqlalchemy.orm import Session

from app.alarms import service as alarms
from app.alarms.schemas import Acknowledgement
from app.api.errors import Conflict
from app.devices import service as devices
from app.flows.write_alarms import writing_alarms
from app.patients import service as patients
from app.patients import standby
from app.patients.models import Patient
from app.patients.staff import Person


def discharge(db: Session, patient: Patient, by: Person) -> None:
    """Ends the patient's alarms and standby, and leaves their devices unassigned."""
    devices.lock_all_of_patient(db, patient.id)
    patients.lock(db, [patient.id])
    with writing_alarms(db, [patient.id]) as writer:
        open_alarms = list(writer.open.values())
        if unseen := [a.title for a in open_alarms if a.priority == "high" and not a.acknowledged]:
            raise Conflict(f"first acknowledge the high-priority alarm: {'; '.join(unseen)}")
        for alarm in open_alarms:
            if alarm.active:
                writer.end(alarm, "the patient was discharged")
                db.flush()
            alarms.acknowledge(writer, alarm.id, Acknowledgement(raised_at=None), by)
    standby.end(db, patient.id, by)
    patients.discharge(db, patient, by)
    devices.unassign_all(db, patient.id, by)
