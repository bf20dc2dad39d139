"""A worker's round: claim parcels, process them and delete them, all in one transaction."""

import time
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.orm import Session

from app.ingest import processing, set_aside
from app.ingest.lanes import CLAIM, Lane
from app.ingest.processing import Claimed
from app.protocol import frames
from app.runtime import broker, database

_GATHER_S = 0.03
"""A short pause after a small batch lets the next one grow, which costs far less for each frame."""


def drain(queue: broker.Queue, lanes: Sequence[Lane], for_s: float) -> bool:
    """Works until the lanes are empty or the time is up, and says whether any work is left."""
    deadline = time.monotonic() + for_s
    while time.monotonic() < deadline:
        broker.report_for_work(queue)
        waiting = _waiting(lanes)
        claimed = {}
        for lane in waiting:
            claimed[lane] = work(lane)
            if lane != waiting[-1] and lane is not Lane.URGENT and Lane.URGENT in lanes:
                work(Lane.URGENT)
        if not any(claimed.values()):
            return False
        if any(count == CLAIM[lane] for lane, count in claimed.items()):
            broker.wake(queue)  # There may be enough for another worker.
        else:
            time.sleep(_GATHER_S)
    return True


def work(lane: Lane) -> int:
    """Processes one batch, and gives the number of parcels in it."""
    with database.transaction() as db:
        cursor = database.driver(db).execute(
            f"""DELETE FROM inbox WHERE id = ANY(ARRAY(
                SELECT id FROM inbox WHERE lane = {lane:d} ORDER BY id LIMIT {CLAIM[lane]}
                FOR UPDATE SKIP LOCKED))
            RETURNING id, device_id, ruleset_id, received_at, frames""",
            binary=True,
        )
        parcels = [Claimed(*row) for row in sorted(cursor)]
        if parcels:
            _isolating_faults(db, processing.prepare(db, parcels), parcels)
    return len(parcels)


def _waiting(lanes: Sequence[Lane]) -> list[Lane]:
    probes = (f"(SELECT id FROM inbox WHERE lane = {lane:d} ORDER BY id LIMIT 1)" for lane in lanes)
    with database.transaction() as db:
        firsts = database.sql(db, f"SELECT {', '.join(probes)}")[0]
    return [lane for lane, first in zip(lanes, firsts, strict=True) if first is not None]


def _isolating_faults(db: Session, locked: processing.Locked, parcels: Sequence[Claimed]) -> None:
    """Halves a batch that fails until the frames at fault stand alone."""
    try:
        with db.begin_nested():
            processing.process(db, locked, parcels)
    except database.UNAVAILABLE:
        raise
    except Exception as error:
        db.expunge_all()
        if halves := _halves(parcels):
            for half in halves:
                _isolating_faults(db, locked, half)
        else:
            only = parcels[0]
            set_aside.keep(db, only.device_id, only.received_at, only.frames, error)


def _halves(parcels: Sequence[Claimed]) -> list[Sequence[Claimed]]:
    if len(parcels) > 1:
        return [parcels[: len(parcels) // 2], parcels[len(parcels) // 2 :]]
    try:
        parts = frames.split(parcels[0].frames)
    except frames.FrameError:
        return []
    halves = (parts[: len(parts) // 2], parts[len(parts) // 2 :])
    return [[replace(parcels[0], frames=b"".join(half))] for half in halves if len(parts) > 1]
