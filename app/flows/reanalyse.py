"""Analysing stored signal again with the present engine, or from another lead. Nobody is paged."""

import logging
import time
from uuid import UUID

from sqlalchemy.orm import Session

from app.api.errors import Conflict, Invalid
from app.api.fields import Span
from app.audit import service as audit
from app.devices import assignments
from app.devices import service as devices
from app.devices.assignments import Assignment
from app.ingest import crashes
from app.observations import leads, measuring, passes, windows
from app.observations.due import Due, Work
from app.patients import service as patients
from app.patients.staff import Person
from app.review import reanalyses, remeasuring
from app.review.models import Reanalysis
from app.review.schemas import ReanalysisOut
from app.rulesets import compiled, matching
from app.runtime import database
from app.sensors.spec import BLOCK_S
from app.uploads import service as uploads

_SLICE_S = 0.25
"""The patient's live signal waits for a slice to end."""
_TURN_S = 1.0
_log = logging.getLogger(__name__)


def switch_lead(
    db: Session, patient_id: UUID, upload_id: UUID, name: str, by: Person
) -> ReanalysisOut:
    patients.lock(db, [patient_id])
    upload = uploads.get(db, patient_id, upload_id)
    if upload.state != "done" or upload.device_id is None:
        raise Conflict(f"this upload is {upload.state}; its lead can be changed once it is done")
    (assignment,) = assignments.of_devices(db, [upload.device_id])
    by_name = {lead.name: lead for lead in leads.of(db, assignment)}
    if name not in by_name:
        kept = ", ".join(by_name) or "no leads to choose from"
        raise Invalid(f"lead: there is no {name!r}; this upload has {kept}")
    job = reanalyses.start(db, patient_id, Span(0, assignment.until_s), assignment.device_id, by)
    if not by_name[name].analysed:
        if not leads.is_whole(db, assignment):
            raise Conflict("some of this upload's signal has been deleted, so its lead must stay")
        leads.swap(db, next(lead for lead in by_name.values() if lead.analysed), by_name[name])
        devices.set_gain(db, assignment.device_id, by_name[name].counts_per_mv)
        audit.changed(db, by, "changed analysed lead", patient_id, str(upload_id))
    return job


def take_turn() -> bool:
    """Works for about a second, and says whether more may be waiting."""
    until = time.monotonic() + _TURN_S
    while time.monotonic() < until:
        with database.transaction() as db:
            if not reanalyses.any_running(db):
                return False
            ruleset_id = compiled.hold_active(db)
            if (job := reanalyses.claim(db)) is None:
                return False
            with crashes.attempt([f"{job.id}@{job.minutes_done}"]) as worth_trying:
                if worth_trying:
                    _try_slice(db, job, ruleset_id)
                else:
                    reanalyses.fail(db, job, "the worker stopped each time it got there")
    return True


def _try_slice(db: Session, job: Reanalysis, ruleset_id: int) -> None:
    assignment_id, from_s = job.unfinished[0]
    starts: list[int] = []
    try:
        with db.begin_nested():
            for worn in assignments.by_ids(db, [assignment_id]):
                most = max(1, int(_SLICE_S / passes.cost_s(Work(worn.kind, final=True))))
                if starts := reanalyses.eligible(db, worn, Span(from_s, job.end_s), most):
                    _analyse(db, worn, starts, ruleset_id)
    except database.UNAVAILABLE:
        raise
    except Exception:
        _log.exception("reanalysis %s failed", job.id)
        reanalyses.fail(db, job, "an unexpected fault; it has been logged")
    else:
        reanalyses.advance(db, job, starts)


def _analyse(db: Session, worn: Assignment, starts: list[int], ruleset_id: int) -> None:
    changes = measuring.measure(db, (), [Due(worn, at, 0, ruleset_id, True, 0) for at in starts])
    rules = compiled.for_patients(db, ruleset_id, [worn.patient_id])
    if worn.uploaded:
        matching.match(db, changes, ruleset_id, rules)
    else:
        # A device's matches are what its alarms rest on, so they stay as they were decided.
        for window in changes.written:
            matched = rules[worn.patient_id].match(window.measured, window.window_s)
            window.artifact = any(rule.marks_artifact for rule in matched)
        windows.keep_lateness(db, (worn, starts[0], starts[-1] + BLOCK_S), changes)
    windows.save(db, changes)
    remeasuring.follow(db, [(worn, starts[0], starts[-1] + BLOCK_S)])
