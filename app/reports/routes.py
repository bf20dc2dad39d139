from fastapi import APIRouter

from app.accounts.access import OwnPatient, Staff
from app.api.fields import Time, span_of
from app.api.transaction import Transaction
from app.audit import service as audit
from app.reports import service
from app.reports.schemas import Report

router = APIRouter(tags=["reports"])


@router.get("/patients/{patient_id}/report")
def get_report(
    patient: OwnPatient, person: Staff, db: Transaction, start: Time, end: Time
) -> Report:
    """Up to 400 days. Windows marked as artifact are left out of spreads, totals and strips."""
    span = span_of(start, end).at_most(400 * 86_400, "400 days")
    audit.read(db, person, "report", patient.id)
    return service.of(db, patient.id, span)
