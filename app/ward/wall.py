"""The wall's feed: status, beds and ECG on one connection. It polls, so it can miss no hint."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field
from uuid import UUID

from fastapi import Request
from sqlalchemy.orm import Session

from app.accounts.access import watcher_of
from app.api import hub
from app.api.errors import Refusal
from app.api.transaction import in_short_transaction
from app.audit import service as audit
from app.observations import newest
from app.patients.staff import Person
from app.protocol.frames import MISSING
from app.runtime.database import UNAVAILABLE, as_json
from app.ward import board, status
from app.ward.schemas import Tiles

MOST_TILES = 48
_TRACES_EVERY_S = 0.25
_BEDS_EVERY_S = 1.0
_SWEEP_S = 10
"""A trace starts with this much, which fills its tile."""


def tiles(db: Session, person: Person, team_id: UUID | None) -> Tiles:
    audit.read(db, person, "wall")
    beds = board.beds(db, person, team_id=team_id)
    return Tiles(items=beds[:MOST_TILES], left_out=len(beds[MOST_TILES:]))


async def feed(request: Request, team_id: UUID | None) -> AsyncIterator[dict[str, str]]:
    """Ends as soon as the caller's rights do, or the database does not answer."""
    wall = _Wall(request, team_id)
    # It reads no announcement, but counts among the open pages.
    with hub.listening(hub.PAGES), suppress(Refusal, *UNAVAILABLE):
        while True:
            for kind, data in await in_short_transaction(wall.news):
                yield {"event": kind, "data": as_json(data)}
            await asyncio.sleep(_TRACES_EVERY_S)


@dataclass
class _Wall:
    request: Request
    team_id: UUID | None
    beds_due: float = 0
    sent: dict[UUID, tuple[int, int] | None] = field(default_factory=dict)
    """For each tile with an ECG, its assignment and the number of the next sample to send."""

    def news(self, db: Session) -> list[tuple[str, object]]:
        found: list[tuple[str, object]] = []
        if time.monotonic() >= self.beds_due:
            person = watcher_of(db, self.request)
            shown = tiles(db, person, self.team_id)
            with_ecg = (bed.id for bed in shown.items if any(each.has_ecg for each in bed.devices))
            self.sent = {each: self.sent.get(each) for each in with_ecg}
            found.append(("status", status.of(db, person)))
            found.append(("beds", shown))
            self.beds_due = time.monotonic() + _BEDS_EVERY_S
        latest = newest.of_patients(db, self.sent, _SWEEP_S)
        if traces := {key: new for key, own in latest.items() if (new := self._unsent(key, own))}:
            found.append(("traces", traces))
        return found

    def _unsent(self, patient_id: UUID, signal: newest.Newest) -> dict[str, object] | None:
        reached = (signal.assignment.id, signal.first + len(signal.counts))
        before = self.sent[patient_id]
        if before == reached or signal.input.name != "ecg":
            return None
        self.sent[patient_id] = reached
        follows = before and before[0] == reached[0] and signal.first <= before[1] < reached[1]
        first = before[1] if before and follows else signal.first
        counts = signal.counts[first - signal.first :].tolist()
        return {
            "follows": bool(follows),
            "first": first,
            "sample_rate_hz": signal.input.rate_hz,
            "counts_per_mv": signal.input.counts_per_unit,
            "counts": [None if count == MISSING else count for count in counts],
        }
