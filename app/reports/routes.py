from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Response
from fastapi.responses import HTMLResponse, JSONResponse

from app.accounts.access import OwnPatient, Staff
from app.api.fields import Label, Time
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.reports import content, service, worklist
from app.reports.gathering import Subject
from app.reports.models import ReportVersion
from app.reports.schemas import (
    Amendment,
    Content,
    DraftChange,
    DraftIn,
    Report,
    ReportDetail,
    ReportOut,
    Signing,
    StripIn,
    WorkItem,
    Zone,
)

router = APIRouter(tags=["reports"])

_ONE = "/patients/{patient_id}/reports/{report_id}"


def _asked(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    start: Time,
    end: Time,
    timezone: Zone = "UTC",
    device_id: UUID | None = None,
) -> Subject:
    audit.read(db, person, "report", patient.id)
    given = DraftIn(start=start, end=end, timezone=timezone, device_id=device_id)
    return service.subject(db, patient.id, given)


def _to_read(patient: OwnPatient, report_id: UUID, person: Staff, db: Transaction) -> ReportVersion:
    audit.read(db, person, "report", patient.id)
    return service.get(db, patient.id, report_id)


def _to_change(patient: OwnPatient, report_id: UUID, db: Transaction) -> ReportVersion:
    return service.get(db, patient.id, report_id, lock=True)


Asked = Annotated[Subject, Depends(_asked)]
ToRead = Annotated[ReportVersion, Depends(_to_read)]
ToChange = Annotated[ReportVersion, Depends(_to_change)]


@router.get("/worklist")
def get_worklist(person: Staff, db: Transaction, paging: Paging) -> Page[WorkItem]:
    """What awaits review among the caller's patients, the longest waiting first."""
    audit.read(db, person, "worklist")
    return worklist.page(db, person, paging)


@router.get("/patients/{patient_id}/report")
def get_report(about: Asked, db: Transaction) -> Report:
    """Up to 400 days. Windows marked as artifact are left out of spreads, totals and strips."""
    return content.report(db, about)


@router.get("/patients/{patient_id}/report/document", response_class=HTMLResponse)
def get_unsaved_document(about: Asked, db: Transaction) -> str:
    """The same report laid out for print, with no draft. It needs no other file."""
    return service.preview(db, about)


@router.get("/patients/{patient_id}/reports")
def list_reports(
    patient: OwnPatient, person: Staff, db: Transaction, paging: Paging
) -> Page[ReportOut]:
    """Drafts and every signed version, newest first."""
    audit.read(db, person, "report", patient.id)
    keys = [ReportVersion.created_at, ReportVersion.id]
    return paging.of(db, service.listing(patient.id), keys, service.shown, descending=True)


@router.post(
    "/patients/{patient_id}/reports",
    status_code=201,
    responses={200: {"model": ReportDetail, "description": "The period already has this draft"}},
)
def open_draft(
    patient: OwnPatient, given: DraftIn, person: Staff, db: Transaction, response: Response
) -> ReportDetail:
    """It puts the period on the worklist. 409 if the period's report is signed."""
    audit.read(db, person, "report", patient.id)
    row, is_new = service.open_draft(db, service.subject(db, patient.id, given), person)
    response.status_code = 201 if is_new else 200
    return service.detail(db, row)


@router.get(_ONE)
def get_version(row: ToRead, db: Transaction) -> ReportDetail:
    return service.detail(db, row)


@router.get(f"{_ONE}/content", response_model=Content)
def get_content(row: ToRead, db: Transaction) -> Response:
    """A draft's follows the data. A signed version's is as it was signed."""
    return JSONResponse(service.content_of(db, row))


@router.get(f"{_ONE}/document", response_class=HTMLResponse)
def get_document(row: ToRead, db: Transaction) -> str:
    """The content laid out for print. Its `<meta name="fingerprint">` also serves to sign."""
    return service.document_of(db, row)


@router.patch(_ONE)
def write_conclusion(
    row: ToChange, change: DraftChange, person: Staff, db: Transaction
) -> ReportDetail:
    service.conclude(db, row, change, person)
    return service.detail(db, row)


@router.delete(_ONE, status_code=204)
def discard_draft(row: ToChange, person: Staff, db: Transaction) -> None:
    """A signed version goes only with its patient."""
    service.discard(db, row, person)


@router.post(f"{_ONE}/strips")
def add_strip(row: ToChange, given: StripIn, person: Staff, db: Transaction) -> ReportDetail:
    """It replaces a picked strip with the same start."""
    service.add_strip(db, row, given, person)
    return service.detail(db, row)


@router.delete(f"{_ONE}/strips/{{strip_id}}")
def remove_strip(row: ToChange, strip_id: Label, person: Staff, db: Transaction) -> ReportDetail:
    """A picked or a suggested one, by its id in the content."""
    service.remove_strip(db, row, strip_id, person)
    return service.detail(db, row)


@router.delete(f"{_ONE}/left-out")
def restore_suggested_strips(row: ToChange, person: Staff, db: Transaction) -> ReportDetail:
    service.restore_strips(db, row, person)
    return service.detail(db, row)


@router.post(f"{_ONE}/sign")
def sign_report(row: ToChange, given: Signing, person: Staff, db: Transaction) -> ReportDetail:
    """409 if the content or the conclusion is not what the signer saw, or analysis is going on."""
    service.sign(db, row, given, person)
    return service.detail(db, row)


@router.post(f"{_ONE}/amend", status_code=201)
def amend_report(row: ToChange, given: Amendment, person: Staff, db: Transaction) -> ReportDetail:
    """Opens a draft of the next version. The signed one stands until that is signed."""
    return service.detail(db, service.amend(db, row, given.reason, person))
