import asyncio
import logging
import time
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.accounts import tokens
from app.accounts.access import Admin
from app.api.errors import Refusal
from app.api.fields import Out, Serial
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, in_short_transaction
from app.devices import service as devices
from app.ingest import checking, samples, set_aside
from app.ingest.accepting import PROBE, Acceptance, Delivery
from app.ingest.group_commit import GroupCommit
from app.ingest.models import SetAside
from app.ingest.pacing import Paces
from app.runtime.settings import settings

# Small requests are read and checked at once. Large ones first show their token, and commit apart
# so that a backlog never stands in front of an urgent frame.
_SMALL_BYTES = 32 * 1024
_SMALL_SAMPLES = 64 * 1024
_small = GroupCommit(most_at_once=200, most_waiting=10_000, patience="brief")
_large = GroupCommit(most_at_once=1, most_waiting=100)
_paces = Paces()
_decoding = asyncio.Semaphore(2)
_DEVICE_TIME = {
    "name": "X-Device-Time",
    "in": "header",
    "description": "The clock that dates the frames, in Unix seconds, as the request is sent",
    "schema": {"type": "number", "minimum": 0, "exclusiveMaximum": 2**32},
}

router = APIRouter()
_log = logging.getLogger(__name__)


async def send_probes() -> None:
    """While a heartbeat is wanted, commits its probes together with the devices' frames."""
    while settings().heartbeat_url:
        try:
            await _small.submit(PROBE)
        except Exception as error:
            _log.warning("the heartbeat's probe was not accepted (%s)", type(error).__name__)
        await asyncio.sleep(settings().heartbeat_every_s)


class Accepted(Out):
    accepted: int
    duplicates: int


class SetAsideOut(Out):
    id: int
    device_id: UUID
    received_at: datetime
    error: str


@router.post(
    "/ingest",
    status_code=202,
    tags=["for devices"],
    response_model=Accepted,
    openapi_extra={
        "security": [{"HTTPBearer": []}],
        "parameters": [_DEVICE_TIME],
        "requestBody": {
            "required": True,
            "content": {"application/octet-stream": {"schema": {"format": "binary"}}},
        },
    },
)
async def ingest(request: Request) -> Response:
    """One or more frames back to back. Answers once they are committed."""
    return _answer(await _receive(request, tokens.bearer(request.headers.get("authorization"))))


@router.post(
    "/device/samples",
    status_code=202,
    tags=["for devices"],
    response_model=Accepted,
    openapi_extra={
        "security": [{"HTTPBearer": []}],
        "parameters": [_DEVICE_TIME],
        "requestBody": {"required": True, "content": {"application/json": samples.DOCUMENTED}},
    },
)
async def post_samples(request: Request) -> Response:
    """ECG, intervals or a status as plain JSON: one piece, or a list. Otherwise as `/ingest`."""
    token = tokens.bearer(request.headers.get("authorization"))
    short, offset_s = _is_short(request), _clock_offset_s(request)
    shape = samples.known_shape(token) if short else None
    shape = shape or await in_short_transaction(lambda db: samples.shape_of(db, token))
    body = await request.body()
    if short and (pieces := samples.Pieces.if_small(body, shape, _SMALL_SAMPLES)):
        with pieces.naming_faults():
            return _answer(await _submit_small(request, Delivery(token, pieces.checked, offset_s)))
    async with _decoding:
        pieces = await run_in_threadpool(samples.Pieces.of, body, shape)
        with pieces.naming_faults():
            return _answer(await _large.submit(Delivery(token, pieces.checked, offset_s)))


def _answer(acceptance: Acceptance) -> Response:
    body = b'{"accepted":%d,"duplicates":%d}' % (acceptance.accepted, acceptance.duplicates)
    return Response(body, 202, acceptance.headers, "application/json")


def _is_short(request: Request) -> bool:
    return int(request.headers.get("content-length", _SMALL_BYTES + 1)) <= _SMALL_BYTES


def _clock_offset_s(request: Request) -> float | None:
    return checking.clock_offset_s(request.headers.get("x-device-time"))


async def _receive(request: Request, token: str) -> Acceptance:
    offset_s = _clock_offset_s(request)
    if _is_short(request) and (small := _checked_if_small(await request.body())):
        return await _submit_small(request, Delivery(token, small, offset_s))
    await in_short_transaction(lambda db: devices.by_token(db, token))
    body = await request.body()
    async with _decoding:
        checked = await run_in_threadpool(lambda: checking.decode(checking.split(body)[0]))
        return await _large.submit(Delivery(token, checked, offset_s))


async def _submit_small(request: Request, delivery: Delivery) -> Acceptance:
    may_wait = _paces.is_leisurely(request.scope["client"], time.monotonic())
    return await _small.submit(delivery, may_wait=may_wait)


def _checked_if_small(body: bytes) -> list[checking.Checked] | Refusal | None:
    try:
        parts, count = checking.split(body)
        return checking.decode(parts) if count <= _SMALL_SAMPLES else None
    except Refusal as refusal:
        return refusal


@router.get("/set-aside", tags=["operations"])
def list_set_aside(_: Admin, db: Transaction, paging: Paging) -> Page[SetAsideOut]:
    """Frames that crashed a pipeline."""
    return paging.of(db, sa.select(SetAside), [SetAside.id], SetAsideOut.model_validate)


@router.post("/set-aside/{frame_id}/retry", status_code=204, tags=["operations"])
def retry_set_aside(frame_id: Serial, admin: Admin, db: Transaction) -> None:
    set_aside.retry(db, frame_id, admin)
