"""Requests for raw signal as staff see them. Devices fetch theirs in `devices.node_routes`."""

import math

import sqlalchemy as sa
from fastapi import APIRouter

from app.accounts.access import OwnPatient, Staff
from app.api.fields import Period, span_of
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.commands import service as commands
from app.commands.models import Command
from app.commands.schemas import RawRequestIn, RawRequestOut
from app.devices.models import StoredAssignment

router = APIRouter(tags=["devices"])


@router.post("/patients/{patient_id}/raw-requests", status_code=201)
def ask_for_raw(
    patient: OwnPatient, given: RawRequestIn, person: Staff, db: Transaction
) -> Page[RawRequestOut]:
    """Asks the node for what is not held of the period. An empty list means that all is held."""
    span = span_of(given.start, given.end).at_most(3600, "an hour")
    asked = commands.ask_for_patient(db, patient.id, span, given.device_id, person)
    return Page(items=[commands.for_staff(command) for command in asked])


@router.get("/patients/{patient_id}/raw-requests")
def list_raw_requests(
    patient: OwnPatient, person: Staff, db: Transaction, period: Period, paging: Paging
) -> Page[RawRequestOut]:
    audit.read(db, person, "raw requests", patient.id)
    query = (
        sa.select(Command).join(StoredAssignment).where(StoredAssignment.patient_id == patient.id)
    )
    query = query.where(
        Command.end_s > math.floor(period.start_s), Command.start_s < math.ceil(period.end_s)
    )
    return paging.of(db, query, [Command.start_s, Command.id], commands.for_staff)
