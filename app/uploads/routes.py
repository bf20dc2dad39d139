import re
from pathlib import PurePosixPath
from typing import Any, BinaryIO
from uuid import UUID

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from sqlalchemy.orm import Session
from starlette.datastructures import FormData

from app.accounts.access import Bearer, OwnPatient, Staff, person_of, visible_patient
from app.api.errors import Invalid
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, in_short_transaction
from app.audit import service as audit
from app.flows import remove_upload as removal
from app.patients.staff import Person
from app.uploads import service as uploads
from app.uploads.models import Upload
from app.uploads.schemas import UploadIn, UploadOut

router = APIRouter(prefix="/patients/{patient_id}", tags=["files"])

_MOST_BYTES = 2**30
_FORM: dict[str, Any] = {**UploadIn.model_json_schema(), "required": ["file"]}
_FORM["properties"]["file"] = {"type": "array", "items": {"type": "string", "format": "binary"}}


@router.post(
    "/uploads",
    status_code=202,
    responses={200: {"model": UploadOut, "description": "The patient already has this file"}},
    openapi_extra={
        "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}
    },
)
async def upload_recording(
    patient_id: UUID, request: Request, response: Response, _: Bearer
) -> UploadOut:
    """Up to 1 GiB. Repeat `file` for a WFDB record's parts. Poll the upload until it is `done`."""

    def admit(db: Session) -> Person:
        person = person_of(db, request)
        visible_patient(patient_id, person, db)
        return person

    # Before the body is read, so that a stranger cannot fill the disk; and again after it.
    await in_short_transaction(admit)
    request.scope["body_limit"] = _MOST_BYTES
    async with request.form(max_files=200, max_fields=50) as form:
        files, given = _parts(form)
        upload = await in_short_transaction(
            lambda db: uploads.accept(db, patient_id, files, given, admit(db))
        )
    response.status_code = 200 if upload.duplicate else 202
    response.headers["Location"] = f"{request.url.path}/{upload.id}"
    return upload


@router.get("/uploads")
def list_uploads(
    patient: OwnPatient, person: Staff, db: Transaction, paging: Paging
) -> Page[UploadOut]:
    """Newest first."""
    audit.read(db, person, "uploads", patient.id)
    keys = [Upload.created_at, Upload.id]
    return paging.of(db, uploads.listing(patient.id), keys, uploads.shown, descending=True)


@router.get("/uploads/{upload_id}")
def get_upload(patient: OwnPatient, upload_id: UUID, person: Staff, db: Transaction) -> UploadOut:
    audit.read(db, person, "uploads", patient.id)
    return uploads.get(db, patient.id, upload_id)


@router.delete("/uploads/{upload_id}", status_code=204)
def remove_upload(patient: OwnPatient, upload_id: UUID, person: Staff, db: Transaction) -> None:
    """Also removes its signal and everything measured from it."""
    removal.remove(db, patient.id, upload_id, person)


def _parts(form: FormData) -> tuple[dict[str, BinaryIO], UploadIn]:
    files: dict[str, BinaryIO] = {}
    for part in form.getlist("file"):
        if isinstance(part, str):
            raise Invalid("file: send a file, not text (with curl, -F file=@NAME)")
        name = PurePosixPath((part.filename or "").replace("\\", "/")).name
        name = re.sub(r"[^\w .,()+-]", "_", name).lstrip(".")[-60:] or "recording"
        if not part.size or name in files:
            raise Invalid(f"file: {name} is {'sent twice' if part.size else 'empty'}")
        files[name] = part.file
    if not files:
        raise Invalid("file: send the recording as multipart/form-data, in a field named file")
    try:
        # A browser sends the fields that were left blank too.
        return files, UploadIn.model_validate({k: v for k, v in form.items() if k != "file" and v})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
