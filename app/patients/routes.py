from typing import Annotated
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Query

from app.accounts.access import Admin, OwnPatient, Staff
from app.api.fields import Label, Period
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.flows import stand_by
from app.flows.discharge import discharge
from app.flows.erase_patient import erase
from app.patients import duplicates, service, teams
from app.patients.models import Note, Patient, Team
from app.patients.presence import ON_THE_WARD, WAS_MEASURED
from app.patients.schemas import (
    BirthDate,
    Likeness,
    NoteIn,
    NoteOut,
    PatientChange,
    PatientIn,
    PatientOut,
    PatientSaved,
    StandbyIn,
    StandbyOut,
    TeamIn,
    TeamOut,
)
from app.runtime import clock

router = APIRouter(tags=["patients"])


@router.post("/patients", status_code=201)
def create_patient(given: PatientIn, person: Staff, db: Transaction) -> PatientSaved:
    saved = PatientSaved.model_validate(service.create(db, given, person))
    saved.likely_duplicates = duplicates.find(
        db, person, saved.name, saved.birth_date, saved.record_number, saved.id
    )
    return saved


@router.get("/likely-duplicates")
def list_likely_duplicates(
    person: Staff,
    db: Transaction,
    name: Label = "",
    birth_date: BirthDate | None = None,
    record_number: Label = "",
    other_than: UUID | None = None,
) -> Page[Likeness]:
    """Your patients who may be the person described, the likeliest first."""
    audit.read(db, person, "patient list")
    return Page(items=duplicates.find(db, person, name, birth_date, record_number, other_than))


@router.get("/patients")
def list_patients(
    person: Staff,
    db: Transaction,
    paging: Paging,
    q: Label = "",
    team_id: UUID | None = None,
    ids: Annotated[list[UUID] | None, Query(alias="id", max_length=100)] = None,
    discharged: bool | None = None,
    on_ward: bool | None = None,
    unknown_wearer: bool = False,
) -> Page[PatientOut]:
    """By name. `q` is a part of the name, place or record number. `id` may be repeated.

    `unknown_wearer` lists, in place of patients, the stand-ins that hold what unassigned
    devices sent.
    """
    audit.read(db, person, "patient list")
    query = sa.select(Patient).where(person.sees(Patient.id), service.matches(q))
    if discharged is not None:
        query = query.where(Patient.discharged_at.is_not(None) == discharged)
    if team_id:
        query = query.where(Patient.team_id == team_id)
    if ids:
        query = query.where(Patient.id.in_(ids))
    elif unknown_wearer:
        query = query.where(Patient.unknown_wearer, WAS_MEASURED)
    else:
        query = query.where(~Patient.unknown_wearer)
    if on_ward is not None:
        query = query.where(ON_THE_WARD if on_ward else ~ON_THE_WARD)
    return paging.of(db, query, [Patient.name, Patient.id], PatientOut.model_validate)


@router.get("/patients/{patient_id}")
def get_patient(patient: OwnPatient, person: Staff, db: Transaction) -> PatientOut:
    audit.read(db, person, "patient", patient.id)
    return PatientOut.model_validate(patient)


@router.patch("/patients/{patient_id}")
def change_patient(
    patient: OwnPatient, given: PatientChange, person: Staff, db: Transaction
) -> PatientOut:
    return PatientOut.model_validate(service.change(db, patient, given, person))


@router.delete("/patients/{patient_id}", status_code=204)
def erase_patient(admin: Admin, patient: OwnPatient, db: Transaction) -> None:
    """Erases all that is stored of the patient, for good, and retires the devices on them."""
    erase(db, patient.id, admin)


@router.post("/patients/{patient_id}/discharge")
def discharge_patient(patient: OwnPatient, person: Staff, db: Transaction) -> PatientOut:
    """The patient leaves the board and keeps all data. Their devices become unassigned.

    409 while a high-priority alarm is unacknowledged. All other alarms end.
    """
    discharge(db, patient, person)
    return PatientOut.model_validate(patient)


@router.post("/patients/{patient_id}/readmit")
def readmit_patient(patient: OwnPatient, person: Staff, db: Transaction) -> PatientOut:
    """Giving a discharged patient a device readmits them too."""
    service.lock(db, [patient.id])
    service.readmit(db, patient.id, person)
    return PatientOut.model_validate(patient)


@router.post("/patients/{patient_id}/standby")
def start_standby(
    patient: OwnPatient, person: Staff, db: Transaction, given: StandbyIn | None = None
) -> StandbyOut:
    """Holds back alarms for absent signal, until heartbeats return or the time is up."""
    standby = stand_by.begin(db, patient.id, given or StandbyIn.model_validate({}), person)
    return StandbyOut.model_validate(standby)


@router.delete("/patients/{patient_id}/standby", status_code=204)
def end_standby(patient: OwnPatient, person: Staff, db: Transaction) -> None:
    stand_by.finish(db, patient.id, person)


@router.post("/patients/{patient_id}/notes", status_code=201)
def add_note(patient: OwnPatient, given: NoteIn, person: Staff, db: Transaction) -> NoteOut:
    return NoteOut.model_validate(service.add_note(db, patient, given, person))


@router.get("/patients/{patient_id}/notes")
def list_notes(
    patient: OwnPatient, person: Staff, db: Transaction, period: Period, paging: Paging
) -> Page[NoteOut]:
    audit.read(db, person, "notes", patient.id)
    query = sa.select(Note).where(
        Note.patient_id == patient.id,
        Note.time >= clock.at(period.start_s),
        Note.time < clock.at(period.end_s),
    )
    return paging.of(db, query, [Note.time, Note.id], NoteOut.model_validate)


@router.get("/teams")
def list_teams(person: Staff, db: Transaction, paging: Paging) -> Page[TeamOut]:
    return paging.of(db, teams.visible_to(person), [Team.name], TeamOut.model_validate)


@router.post("/teams", status_code=201)
def create_team(given: TeamIn, admin: Admin, db: Transaction) -> TeamOut:
    return TeamOut.model_validate(teams.name(db, None, given.name, admin))


@router.patch("/teams/{team_id}")
def rename_team(team_id: UUID, given: TeamIn, admin: Admin, db: Transaction) -> TeamOut:
    return TeamOut.model_validate(teams.name(db, team_id, given.name, admin))


@router.delete("/teams/{team_id}", status_code=204)
def remove_team(team_id: UUID, admin: Admin, db: Transaction) -> None:
    teams.remove(db, team_id, admin)
