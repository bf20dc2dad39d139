import asyncio
import re
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import PurePosixPath
from tempfile import TemporaryFile
from typing import IO, Annotated, Any, BinaryIO
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse
from pydantic import ValidationError
from sqlalchemy.orm import Session
from starlette.datastructures import FormData

from app.accounts.access import Bearer, OwnPatient, Person, Staff, person_of, visible_patient
from app.api.errors import Invalid
from app.api.fields import Label, Period
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, briefly
from app.audit import service as audit
from app.exchange import exports, uploads
from app.exchange.models import Upload
from app.exchange.schemas import UploadIn, UploadOut
from app.observations import reading

router = APIRouter(prefix="/patients/{patient_id}", tags=["files"])

_MOST_BYTES = 2**30
_MEDIA_TYPES = {"csv": "text/csv", "edf": "application/octet-stream", "zip": "application/zip"}
_FILE: dict[int | str, dict[str, Any]] = {200: {"content": {t: {} for t in _MEDIA_TYPES.values()}}}
_FORM: dict[str, Any] = {**UploadIn.model_json_schema(), "required": ["file"]}
_FORM["properties"]["file"] = {"type": "array", "items": {"type": "string", "format": "binary"}}

# An export takes a thread and much memory for seconds, which live data must not wait for.
_exporting = asyncio.Semaphore(2)


async def _turn() -> AsyncIterator[None]:
    async with _exporting:
        yield


_EXPORT: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": _FILE,
    "dependencies": [Depends(_turn, scope="function")],
}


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
    await briefly(admit)
    request.scope["body_limit"] = _MOST_BYTES
    async with request.form(max_files=200, max_fields=50) as form:
        files, given = _parts(form)
        upload = await briefly(lambda db: uploads.accept(db, patient_id, files, given, admit(db)))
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
    uploads.remove(db, patient.id, upload_id, person)


@router.get("/export/signal", **_EXPORT)
def export_signal(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    period: Period,
    form: Annotated[exports.Format, Query(alias="format")] = "edf",
    device_id: UUID | None = None,
    input_name: Annotated[Label | None, Query(alias="input")] = None,
) -> StreamingResponse:
    """Raw signal with its beats and episodes, from the device that holds most of the period.

    WFDB comes as a zip. CSV holds one input: the first, unless `input` names another.
    """
    stream = reading.best_stream(db, patient.id, device_id, period)
    audit.changed(db, person, "exported raw signal", patient.id, str(stream.device_id))
    return _download(lambda out: exports.signal(db, stream, period, form, input_name, out))


@router.get("/export/observations", **_EXPORT)
def export_observations(
    patient: OwnPatient, person: Staff, db: Transaction, period: Period, window_s: int | None = None
) -> StreamingResponse:
    """CSV with a row for each window. Without `window_s`, both lengths are listed."""
    audit.changed(db, person, "exported observations", patient.id)
    return _download(lambda out: exports.observations(db, patient.id, period, window_s, out))


@router.get("/export/episodes", **_EXPORT)
def export_episodes(
    patient: OwnPatient, person: Staff, db: Transaction, period: Period
) -> StreamingResponse:
    """CSV with a row for each episode."""
    audit.changed(db, person, "exported episodes", patient.id)
    return _download(lambda out: exports.episodes(db, patient.id, period, out))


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


def _download(write: Callable[[IO[bytes]], str]) -> StreamingResponse:
    """Written whole first, so that a fault is an error and never a file that is cut short."""
    out = TemporaryFile()  # noqa: SIM115 (it outlives this call, and has no name to clean up)
    name = write(out)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Length": str(out.tell()),
    }

    def pieces() -> Iterator[bytes]:
        with out:
            out.seek(0)
            while piece := out.read(1 << 20):
                yield piece

    return StreamingResponse(pieces(), headers=headers, media_type=_MEDIA_TYPES[name[-3:]])
