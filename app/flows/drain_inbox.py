"""A worker's round: claim parcels, process them and delete them, all in one transaction.

A live worker follows each round of the lanes with a slice of the passes that were left for later.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from uuid import UUID

from sqlalchemy.orm import Session

from app.flows import process_batch, run_due_passes
from app.ingest import crashes, inbox, lanes, probe, set_aside
from app.ingest.inbox import Claimed
from app.ingest.lanes import CLAIM, Lane
from app.observations import due
from app.protocol import frames
from app.runtime import broker, database

_GATHER_S = 0.03
"""A short pause after a small batch lets the next one grow, which costs far less for each frame."""
_STREAM_ROUND_S = 0.1
_MANY_STREAMS = 5
"""With this many parcels in the lane `stream`, a round lasts at least the time above."""
_BATCH_S = 0.15
_SPARE_S = 0.08
"""For passes that are not urgent, in the batch that stores their signal."""
_OVERLOADED_SLICE_EVERY_S = 0.6
"""While new signal waits for its screen, the other passes get a slice only this often."""
_REPORT_S = 0.5
_PASSED_OVER_S = 0.25
_CLAIM_RANGE = {Lane.STREAM: (20, CLAIM[Lane.STREAM]), Lane.BACKLOG: (CLAIM[Lane.BACKLOG], 10)}
_claim = dict(CLAIM)
_busy: dict[UUID, float] = {}
"""Devices with a patient whom someone else held, and when to try them again."""


def drain(queue: broker.Queue, served: Sequence[Lane], for_s: float) -> bool:
    """Works until nothing is left or the time is up, and says whether any work is left."""
    deadline, report_at, slice_at = time.monotonic() + for_s, 0.0, 0.0
    while (started := time.monotonic()) < deadline:
        # Each report makes the gateway send a new wake, which a worker at work does not need.
        if reports := started >= report_at:
            broker.report_for_work(queue)
            report_at = started + _REPORT_S
        with database.transaction() as db:
            waiting = inbox.waiting_lanes(db, served)
            passes = due.waiting(db) if queue == "live" else []
        claimed = _round(waiting, 0 if passes else _SPARE_S)
        analysed = False
        if passes and (time.monotonic() >= slice_at or not _is_full(claimed, Lane.STREAM)):
            analysed = run_due_passes.run_slice(passes)
            slice_at = time.monotonic() + _OVERLOADED_SLICE_EVERY_S
        if any(_is_full(claimed, lane) for lane in claimed) or analysed:
            broker.wake(queue)  # There may be enough for another worker.
        elif any(claimed.values()) or (waiting and _busy):
            many = claimed.get(Lane.STREAM, 0) >= _MANY_STREAMS
            time.sleep(max(_GATHER_S, started + _STREAM_ROUND_S * many - time.monotonic()))
        elif reports:
            return False
        else:
            report_at = 0.0
    return True


def _is_full(claimed: Mapping[Lane, int], lane: Lane) -> bool:
    return claimed.get(lane, 0) >= _claim[lane]


def _round(waiting: Sequence[Lane], spare_s: float) -> dict[Lane, int]:
    claimed = {}
    for lane in waiting:
        claimed[lane] = work(lane, spare_s if lane in lanes.LIVE else math.inf)
        if lane is Lane.SLOW and claimed[lane]:
            break
        if lane != waiting[-1] and lane is not Lane.URGENT and lane in lanes.LIVE:
            work(Lane.URGENT, spare_s)
    return claimed


def work(lane: Lane, spare_s: float) -> int:
    """Processes one batch, and gives the number of parcels in it."""
    now = time.monotonic()
    for device_id in [device_id for device_id, until in _busy.items() if until < now]:
        del _busy[device_id]
    passed_over = set(_busy)
    while True:
        with database.transaction() as db:
            parcels = inbox.claim(db, lane, _claim[lane], passed_over)
            if not parcels:
                return 0
            if len(parcels) > 1 and crashes.go_singly(parcels[0].id):
                del parcels[1:]
            locked = process_batch.prepare(db, parcels)
            _busy.update(dict.fromkeys(locked.busy, time.monotonic() + _PASSED_OVER_S))
            if free := [parcel for parcel in parcels if parcel.device_id not in locked.busy]:
                _attempt(db, lane, locked, free, spare_s)
                return len(free)
        passed_over |= locked.busy


def _attempt(
    db: Session,
    lane: Lane,
    locked: process_batch.Locked,
    parcels: Sequence[Claimed],
    spare_s: float,
) -> None:
    ids = [parcel.id for parcel in parcels]
    with crashes.attempt(ids) as worth_trying:
        if worth_trying:
            started = time.process_time()
            _isolating_faults(db, locked, parcels, spare_s)
            _adapt(lane, len(parcels), time.process_time() - started)
        elif len(parcels) > 1:
            return  # They stay, and go singly from the next round.
        else:
            error = RuntimeError("the worker died each time that it tried this frame's batch")
            for frame in frames.split(parcels[0].frames):
                set_aside.keep(db, parcels[0].device_id, parcels[0].received_at, frame, error)
    inbox.delete(db, ids)


def _adapt(lane: Lane, count: int, used_s: float) -> None:
    """A parcel may hold a second or a minute, and an urgent frame waits for the batch."""
    if lane in _CLAIM_RANGE:
        least, most = _CLAIM_RANGE[lane]
        fitting = int(count * _BATCH_S / used_s) if used_s > _BATCH_S else 2 * _claim[lane]
        _claim[lane] = max(least, min(fitting, most))


def _isolating_faults(
    db: Session, locked: process_batch.Locked, parcels: Sequence[Claimed], spare_s: float
) -> None:
    """Halves a batch that fails until the frames at fault stand alone."""
    try:
        with db.begin_nested():
            process_batch.process(db, locked, parcels, spare_s)
            probe.note_passed(db, parcels)
    except database.UNAVAILABLE:
        raise
    except Exception as error:
        db.expunge_all()
        if halves := _halves(parcels):
            for half in halves:
                _isolating_faults(db, locked, half, spare_s)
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
