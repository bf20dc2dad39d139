from uuid import UUID

from fastapi import APIRouter, Request
from sse_starlette import EventSourceResponse

from app.accounts.access import Bearer, Staff, person_of
from app.api import hub
from app.api.fields import Label
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, in_short_transaction
from app.audit import service as audit
from app.ward import board, events, status
from app.ward.schemas import Bed, Status

router = APIRouter(tags=["ward"])


@router.get("/board")
def get_board(
    person: Staff,
    db: Transaction,
    paging: Paging,
    q: Label = "",
    patient_id: UUID | None = None,
    anyone: bool = False,
) -> Page[Bed]:
    """The most urgent patient first. `q` is a part of the name, place or record number.

    `anyone` adds those who are not on the ward: the discharged, and people with only recordings.
    """
    audit.read(db, person, "board")
    beds = board.beds(db, person, q, patient_id, anyone)
    if after := paging.after(int, str, str):
        beds = [bed for bed in beds if board.order(bed) > after]
    return paging.cut(beds, board.order, lambda bed: bed)


@router.get("/status")
def get_status(person: Staff, db: Transaction) -> Status:
    return status.of(db, person)


@router.get("/events", response_class=EventSourceResponse)
async def follow_events(request: Request, _: Bearer) -> EventSourceResponse:
    """`status` every 3 s; `alarm` and `data` with `{patient_ids}` that changed (null: any)."""
    await in_short_transaction(lambda db: person_of(db, request))
    hub.require_room(hub.PAGES)
    return EventSourceResponse(events.feed(request))
