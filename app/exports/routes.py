import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from tempfile import TemporaryFile
from typing import IO, Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from app.accounts.access import OwnPatient, Staff
from app.api.fields import Label, Period
from app.api.transaction import Transaction
from app.audit import service as audit
from app.exports import service as exports
from app.observations import reading

router = APIRouter(prefix="/patients/{patient_id}", tags=["files"])

_MEDIA_TYPES = {"csv": "text/csv", "edf": "application/octet-stream", "zip": "application/zip"}
_FILE: dict[int | str, dict[str, Any]] = {200: {"content": {t: {} for t in _MEDIA_TYPES.values()}}}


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


@router.get("/export/signal", **_EXPORT)
def export_signal(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    period: Period,
    form: Annotated[exports.Format, Query(alias="format")] = "edf",
    device_id: UUID | None = None,
    input_name: Annotated[Label | None, Query(alias="input")] = None,
    all_leads: bool = False,
) -> StreamingResponse:
    """Raw signal with its beats and episodes, from the device that holds most of the period.

    WFDB comes as a zip. CSV holds one input: the first, unless `input` names another. With
    `all_leads`, an upload's other ECG leads follow in EDF and WFDB.
    """
    assignment = reading.best_assignment(db, patient.id, device_id, period)
    audit.changed(db, person, "exported raw signal", patient.id, str(assignment.device_id))
    return _download(
        lambda out: exports.signal(db, assignment, period, form, input_name, out, all_leads)
    )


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
