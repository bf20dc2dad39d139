from datetime import datetime
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter

from app.accounts.access import Admin
from app.api.fields import Label, Out, Period
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service
from app.audit.models import AuditEntry
from app.patients.models import Patient
from app.runtime import clock

router = APIRouter(tags=["audit"])


class EntryOut(Out):
    id: int
    at: datetime
    actor: str
    action: str
    patient_id: UUID | None
    patient_name: str | None
    subject: str | None


@router.get("/audit")
def list_entries(
    admin: Admin,
    db: Transaction,
    paging: Paging,
    period: Period,
    patient_id: UUID | None = None,
    actor: Label | None = None,
    action: Label = "",
    reads: bool | None = None,
) -> Page[EntryOut]:
    """Newest first. `action` is a part of the action. `reads` keeps only reads, or none."""
    service.read(db, admin, "audit log")
    query = (
        sa.select(AuditEntry, Patient.name)
        .outerjoin(Patient, Patient.id == AuditEntry.patient_id)
        .where(AuditEntry.at >= clock.at(period.start_s), AuditEntry.at < clock.at(period.end_s))
    )
    if patient_id:
        query = query.where(AuditEntry.patient_id == patient_id)
    if actor:
        query = query.where(AuditEntry.actor == actor)
    if action:
        query = query.where(AuditEntry.action.icontains(action, autoescape=True))
    if reads is not None:
        is_read = AuditEntry.action.startswith("read ")
        query = query.where(is_read if reads else ~is_read)
    return paging.of(db, query, [AuditEntry.id], _shown, descending=True)


def _shown(entry: AuditEntry, patient_name: str | None) -> EntryOut:
    return EntryOut.model_validate({**vars(entry), "patient_name": patient_name})
