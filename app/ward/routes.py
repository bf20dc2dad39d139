from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Request
from sse_starlette import EventSourceResponse

from app.accounts.access import Bearer, OwnPatient, Staff, Watcher, person_of, watcher_of
from app.api import hub
from app.api.fields import Label
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, in_short_transaction
from app.audit import service as audit
from app.devices import service as devices
from app.flows import watch_live
from app.ward import board, events, handover, status, wall
from app.ward.schemas import Bed, Handover, Status, Tiles, Watching, WatchLive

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
def get_status(person: Watcher, db: Transaction) -> Status:
    return status.of(db, person)


@router.get("/events", response_class=EventSourceResponse)
async def follow_events(request: Request, _: Bearer) -> EventSourceResponse:
    """`status` every 2 s; `alarm` and `data` with `{patient_ids}` that changed (null: any)."""
    await in_short_transaction(lambda db: person_of(db, request))
    hub.require_room(hub.PAGES)
    return EventSourceResponse(events.feed(request))


@router.get("/wall", response_class=EventSourceResponse)
async def follow_wall(
    request: Request, _: Bearer, team_id: UUID | None = None
) -> EventSourceResponse:
    """`status` and the 48 most urgent `beds` each second, and their ECG as `traces`, by patient.

    A trace's `first` is the number since 1970 of its first sample. If it `follows`, it joins on to
    the one before; otherwise it replaces it.
    """
    await in_short_transaction(lambda db: watcher_of(db, request))
    hub.require_room(hub.PAGES)
    return EventSourceResponse(wall.feed(request, team_id))


@router.get("/wall/beds")
def get_wall_beds(person: Watcher, db: Transaction, team_id: UUID | None = None) -> Tiles:
    """What the feed sends as `beds`, for when it does not get through."""
    return wall.tiles(db, person, team_id)


@router.post("/patients/{patient_id}/watch-live")
def start_watching_live(
    patient: OwnPatient, person: Staff, db: Transaction, given: WatchLive | None = None
) -> Watching:
    """Shirts that save power stream for some minutes, and then stop by themselves."""
    minutes = (given or WatchLive.model_validate({})).minutes
    return Watching(until=watch_live.start(db, patient.id, minutes, person))


@router.delete("/patients/{patient_id}/watch-live", status_code=204)
def stop_watching_live(patient: OwnPatient, person: Staff, db: Transaction) -> None:
    devices.stream_until(db, patient.id, None, person)


@router.get("/handover")
def get_handover(
    person: Staff,
    db: Transaction,
    hours: Annotated[float, Query(ge=1, le=24)] = 8,
    team_id: UUID | None = None,
) -> Handover:
    """Each patient's alarms, notes and gaps in cover of the last hours."""
    audit.read(db, person, "handover")
    return handover.of(db, person, hours, team_id)
