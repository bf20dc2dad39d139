from collections.abc import Iterable
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict
from app.audit import service as audit
from app.patients import teams
from app.patients.models import Note, Patient
from app.patients.schemas import NoteIn, PatientChange, PatientIn
from app.patients.staff import Person
from app.runtime import broker, clock
from app.runtime.database import after_commit, as_json, sql


def create(db: Session, given: PatientIn, by: Person) -> Patient:
    patient = Patient(**{**given.model_dump(), "team_id": teams.choose(db, given.team_id, by)})
    db.add(patient)
    db.flush()
    audit.changed(db, by, "added patient", patient.id)
    after_commit(db, broker.announce, "data", patient.id)
    return patient


def change(db: Session, patient: Patient, given: PatientChange, by: Person) -> Patient:
    fields = given.model_dump(exclude_none=True)
    if "birth_date" in given.model_fields_set:
        fields["birth_date"] = given.birth_date
    if patient.unknown_wearer and set(fields) - {"place", "team_id"}:
        raise Conflict("this stands for an unassigned device; hand the device to a patient instead")
    if given.team_id:
        teams.choose(db, given.team_id, by)
    for name, value in fields.items():
        setattr(patient, name, value)
    audit.changed(db, by, "changed patient", patient.id, ", ".join(fields))
    after_commit(db, broker.announce, "data", patient.id)
    return patient


def matches(search: str) -> sa.ColumnElement[bool]:
    """A filter on patients, by a part of their name, place or record number."""
    texts = (Patient.name, Patient.place, Patient.record_number)
    return sa.or_(*(text.icontains(search, autoescape=True) for text in texts))


def add_unknown_wearer(db: Session, last_wearer_id: UUID) -> Patient:
    """Whoever may wear a device after it has left this patient. The same team answers for them."""
    last = db.get_one(Patient, last_wearer_id)
    unknown = Patient(
        name="Nobody known", team_id=last.team_id, simulated=last.simulated, unknown_wearer=True
    )
    db.add(unknown)
    db.flush()
    return unknown


def discharge(db: Session, patient: Patient, by: Person) -> None:
    """Takes the patient off the ward. `flows.discharge` does the rest. Hold their lock."""
    db.refresh(patient)
    if patient.unknown_wearer:
        raise Conflict("this stands for an unassigned device, and cannot be discharged")
    if patient.discharged_at is None:
        patient.discharged_at = clock.now()
        audit.changed(db, by, "discharged patient", patient.id)
        after_commit(db, broker.announce, "data", patient.id)


def readmit(db: Session, patient_id: UUID, by: Person) -> None:
    """Puts the patient back on the ward, if they had left it. Hold their lock."""
    patient = db.get_one(Patient, patient_id, populate_existing=True)
    if patient.discharged_at is not None:
        patient.discharged_at = None
        audit.changed(db, by, "readmitted patient", patient.id)
        after_commit(db, broker.announce, "data", patient.id)


def add_note(db: Session, patient: Patient, given: NoteIn, by: Person) -> Note:
    time = given.time or clock.now()
    note = Note(patient_id=patient.id, time=time, author=by.name, text=given.text)
    db.add(note)
    db.flush()
    audit.changed(db, by, "added note", patient.id, str(note.id))
    after_commit(db, broker.announce, "data", patient.id)
    return note


def delete(db: Session, patient_id: UUID) -> None:
    """Deletes the patient and all rows that refer to them. `flows.erase_patient` does the rest."""
    db.execute(sa.delete(Patient).where(Patient.id == patient_id))


def lock(db: Session, patient_ids: Iterable[UUID]) -> set[UUID]:
    """Whoever writes a patient's results or alarms holds this. Gives those that exist.

    Take all in one call: they are locked in order, which is what prevents deadlocks.
    """
    rows = sql(
        db,
        """SELECT id FROM patients
        WHERE id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))
        ORDER BY id FOR NO KEY UPDATE""",
        ids=as_json(list(patient_ids)),
    )
    return {row.id for row in rows}


def lock_free(db: Session, patient_ids: Iterable[UUID]) -> set[UUID]:
    """As `lock`, but it leaves out those whom another holds, and so never waits."""
    rows = sql(
        db,
        """SELECT id FROM patients
        WHERE id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))
        FOR NO KEY UPDATE SKIP LOCKED""",
        ids=as_json(list(patient_ids)),
    )
    return {row.id for row in rows}
