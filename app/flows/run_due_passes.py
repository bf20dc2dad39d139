"""The passes that were left for later, in short slices that share the CPU fairly among sensors."""

import logging
import time
from collections.abc import Sequence

from sqlalchemy.orm import Session

from app.flows import process_batch
from app.ingest import crashes, set_aside
from app.observations import due, minutes, passes
from app.observations.due import Due, Work
from app.protocol import frames
from app.rulesets import compiled
from app.runtime import clock, database

_SLICE_S = 0.08
"""New frames, and so every arrest that a screen would see, wait for a slice to end."""
_FINAL_WEIGHT = 8
"""Final passes are charged this many times their time: they yield to live ones, but never stop."""
_charged_s: dict[Work, float] = {}
_log = logging.getLogger(__name__)


def run_slice(waiting: Sequence[Work]) -> bool:
    """Serves the work that has had least time. False if none of it could be claimed."""
    # Work that was idle has saved nothing up: it rejoins level with the least served.
    least_s = min((_charged_s[work] for work in waiting if work in _charged_s), default=0.0)
    charged_s = {work: _charged_s.get(work, least_s) - least_s for work in waiting}
    _charged_s.clear()
    _charged_s.update(charged_s)
    for work in sorted(waiting, key=lambda work: (charged_s[work], work.final)):
        started = time.monotonic()
        if _run(work):
            _charged_s[work] += (time.monotonic() - started) * (_FINAL_WEIGHT if work.final else 1)
            return True
    return False


def _run(work: Work) -> bool:
    with database.transaction() as db:
        active = compiled.hold_active(db)
        claimed = due.claim(db, work, max(1, int(_SLICE_S / passes.cost_s(work))))
        if not claimed:
            return False
        names = [f"{each.assignment.id}@{each.start_s}" for each in claimed]
        if len(claimed) > 1 and crashes.go_singly(names[0]):
            del claimed[1:], names[1:]
        worn = process_batch.by_device({each.assignment for each in claimed})
        with crashes.attempt(names) as worth_trying:
            if worth_trying:
                _isolating_faults(db, process_batch.Locked(active, worn), claimed)
            elif len(claimed) == 1:
                _give_up(db, claimed[0], RuntimeError("the worker died each time on this minute"))
    return True


def _isolating_faults(db: Session, locked: process_batch.Locked, claimed: Sequence[Due]) -> None:
    """Halves a slice that fails until the minute at fault stands alone."""
    try:
        with db.begin_nested():
            process_batch.analyse(db, locked, claimed)
    except database.UNAVAILABLE:
        raise
    except Exception as error:
        db.expunge_all()
        if len(claimed) == 1:
            _give_up(db, claimed[0], error)
        else:
            _isolating_faults(db, locked, claimed[: len(claimed) // 2])
            _isolating_faults(db, locked, claimed[len(claimed) // 2 :])


def _give_up(db: Session, failed: Due, error: Exception) -> None:
    """The signal stays stored. A second of it is set aside, whose retry analyses it again."""
    worn = failed.assignment
    due.finish(db, [failed])
    if not failed.final:
        _log.error("a live pass of device %s failed", worn.device_id, exc_info=error)
        return
    (signal,) = minutes.load(db, [(worn, failed.start_s, failed.end_s)])
    for (_, index), minute in list(signal.minutes.items())[:1]:
        at_s = failed.start_s + max(minute.held.bit_length() - 1, 0)
        frame = frames.Waveform(at_s, 0, index, False, signal.counts(index, at_s, at_s + 1))
        set_aside.keep(db, worn.device_id, clock.at(failed.received_s), frames.encode(frame), error)
