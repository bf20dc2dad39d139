"""Server-sent events for open pages. They carry ids only, and hold no database connection."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial

import sqlalchemy as sa
from fastapi import Request
from sqlalchemy.orm import Session

from app.accounts.access import person_of
from app.api import hub
from app.api.errors import Refusal
from app.api.transaction import in_short_transaction
from app.patients.models import Patient
from app.runtime.database import UNAVAILABLE, as_json
from app.ward import status

STATUS_EVERY_S = 2.0
_DATA_EVERY_S = 1.0
_ALARMS_EVERY_S = 0.2
_MOST_IDS = 200
"""With more changed patients than this, the event names none and the page reloads all."""


async def feed(request: Request) -> AsyncIterator[dict[str, str]]:
    """Ends as soon as the caller's rights do, or the database does not answer."""
    changed: dict[str, set[str]] = {}
    status_due = data_due = 0.0
    with hub.listening(hub.PAGES) as announced, suppress(Refusal, *UNAVAILABLE):
        while True:
            now = time.monotonic()
            kinds = [kind for kind in changed if kind == "alarm" or now >= data_due]
            if kinds or now >= status_due:
                due = {kind: changed.pop(kind) for kind in kinds}
                for event in await in_short_transaction(
                    partial(_events, request, due, now >= status_due)
                ):
                    yield event
                status_due = now + STATUS_EVERY_S if now >= status_due else status_due
                data_due = now + _DATA_EVERY_S if "data" in due else data_due
                await asyncio.sleep(_ALARMS_EVERY_S)
            wake_at = min(status_due, data_due) if changed else status_due
            with suppress(TimeoutError):
                async with asyncio.timeout(max(0.0, wake_at - time.monotonic())):
                    while "alarm" not in changed or not announced.empty():
                        first_data = "data" not in changed
                        kind, ids = await announced.get()
                        changed.setdefault(kind, set()).update(ids)
                        if first_data and announced.empty():
                            break


def _events(
    request: Request, changed: dict[str, set[str]], with_status: bool, db: Session
) -> list[dict[str, str]]:
    person = person_of(db, request)
    events = []
    for kind, ids in changed.items():
        if not ids or len(ids) > _MOST_IDS:
            events.append({"event": kind, "data": as_json({"patient_ids": None})})
            continue
        own = sa.select(Patient.id).where(Patient.id.in_(ids), person.sees(Patient.id))
        if visible := db.scalars(own).all():
            events.append({"event": kind, "data": as_json({"patient_ids": visible})})
    if with_status:
        events.append({"event": "status", "data": status.of(db, person).model_dump_json()})
    return events
