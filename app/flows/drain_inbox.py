"""A worker's round: claim parcels, process them and delete them, all in one transaction."""

import time
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.orm import Session

from app.flows import process_batch
from app.ingest import crashes, inbox, set_aside
from app.ingest.inbox import Claimed
from app.ingest.lanes import CLAIM, Lane
from app.protocol import frames
from app.runtime import broker, database

_GATHER_S = 0.03
"""A short pause after a small batch lets the next one grow, which costs far less for each frame."""
_BATCH_S = 0.12
_claim = dict(CLAIM)


def drain(queue: broker.Queue, lanes: Sequence[Lane], for_s: float) -> bool:
    """Works until the lanes are empty or the time is up, and says whether any work is left."""
    deadline = time.monotonic() + for_s
    while time.monotonic() < deadline:
        broker.report_for_work(queue)
        with database.transaction() as db:
            waiting = inbox.waiting_lanes(db, lanes)
        claimed = {}
        for lane in waiting:
            claimed[lane] = work(lane)
            if lane != waiting[-1] and lane is not Lane.URGENT and Lane.URGENT in lanes:
                work(Lane.URGENT)
        if not any(claimed.values()):
            return False
        if any(count >= _claim[lane] for lane, count in claimed.items()):
            broker.wake(queue)  # There may be enough for another worker.
        else:
            time.sleep(_GATHER_S)
    return True


def work(lane: Lane) -> int:
    """Processes one batch, and gives the number of parcels in it."""
    with database.transaction() as db:
        parcels = inbox.claim(db, lane, _claim[lane])
        if not parcels:
            return 0
        if len(parcels) > 1 and crashes.go_singly(parcels[0].id):
            del parcels[1:]
        ids = [parcel.id for parcel in parcels]
        with crashes.attempt(ids) as worth_trying:
            if worth_trying:
                started = time.process_time()
                _isolating_faults(db, process_batch.prepare(db, parcels), parcels)
                _adapt(lane, (time.process_time() - started) / len(parcels))
            elif len(parcels) > 1:
                return len(parcels)  # They stay, and go singly from the next round.
            else:
                error = RuntimeError("the worker died each time that it tried this frame's batch")
                for frame in frames.split(parcels[0].frames):
                    set_aside.keep(db, parcels[0].device_id, parcels[0].received_at, frame, error)
        inbox.delete(db, ids)
    return len(parcels)


def _adapt(lane: Lane, each_s: float) -> None:
    """Some sensors cost thirty times what others do, and an urgent frame waits for the batch."""
    if lane is Lane.STREAM:
        fitting = int(_BATCH_S / max(each_s, 1e-6))
        _claim[lane] = max(1, min(fitting, 2 * _claim[lane], CLAIM[lane]))


def _isolating_faults(
    db: Session, locked: process_batch.Locked, parcels: Sequence[Claimed]
) -> None:
    """Halves a batch that fails until the frames at fault stand alone."""
    try:
        with db.begin_nested():
            process_batch.process(db, locked, parcels)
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
