"""Requests to analyse stored signal again. `flows.reanalyse` does the work."""

import math
import time
from collections.abc import Sequence
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, NotFound
from app.api.fields import Span
from app.audit import service as audit
from app.devices import assignments
from app.devices.assignments import Assignment
from app.ingest import lanes
from app.patients import service as patients
from app.patients.staff import Person
from app.review import periods, revisions, shapes
from app.review.models import Reanalysis
from app.review.schemas import ReanalysisOut
from app.runtime import broker, clock
from app.runtime.database import after_commit, sql
from app.sensors.spec import BLOCK_S

LIVE_S = 600
"""A device's newest signal is left to the live analysis, which may still alarm on it."""


def start(
    db: Session, patient_id: UUID, span: Span, device_id: UUID | None, by: Person
) -> ReanalysisOut:
    patients.lock(db, [patient_id])
    running = sa.select(Reanalysis).filter_by(patient_id=patient_id, state="running")
    if other := db.scalar(running.limit(1)):
        raise Conflict(
            f"{other.asked_by} has started a reanalysis for this patient; wait for it to end",
            reanalysis_id=str(other.id),
        )
    worn = assignments.of_patient(db, patient_id, device_id)
    due = {each: found for each in worn if (found := eligible(db, each, span))}
    if not due:
        raise NotFound(
            "no raw signal of this period can be analysed again: none is held, or it is a "
            f"device's last {LIVE_S // 60} minutes"
        )
    job = Reanalysis(
        patient_id=patient_id,
        device_id=device_id,
        start_s=min(starts[0] for starts in due.values()),
        end_s=max(starts[-1] for starts in due.values()) + BLOCK_S,
        asked_by=by.name,
        unfinished=[[each.id, starts[0]] for each, starts in due.items()],
        minutes=sum(map(len, due.values())),
        revision=revisions.advance(db, patient_id),
    )
    db.add(job)
    db.flush()
    audit.changed(db, by, "started reanalysis", patient_id, str(job.id))
    after_commit(db, broker.wake, "bulk")
    return shown(job)


def eligible(db: Session, assignment: Assignment, span: Span, most: int | None = None) -> list[int]:
    """The starts of the minutes that can be analysed as well as they first were.

    Not one that awaits a pass, which decides alarms; nor one whose margin retention has deleted.
    """
    until_s = span.end_s if assignment.uploaded else min(span.end_s, time.time() - LIVE_S)
    rows = sql(
        db,
        f"""SELECT start_s FROM signal_minutes m
        WHERE assignment_id = %(id)s AND start_s > %(low)s::bigint - {BLOCK_S}
          AND start_s < %(high)s AND NOT EXISTS (
            SELECT FROM due_minutes WHERE assignment_id = %(id)s AND start_s = m.start_s OFFSET 0)
          AND NOT EXISTS (
            SELECT FROM analysed_minutes a WHERE assignment_id = %(id)s
            AND a.start_s IN (m.start_s - {BLOCK_S}, m.start_s + {BLOCK_S})
            AND (labels <> '' OR episodes IS NOT NULL) AND NOT EXISTS (
                SELECT FROM signal_minutes WHERE assignment_id = %(id)s AND start_s = a.start_s
                OFFSET 0) OFFSET 0)
        GROUP BY start_s ORDER BY start_s LIMIT %(most)s""",
        id=assignment.id,
        low=math.floor(span.start_s),
        high=math.ceil(until_s),
        most=most,
    )
    return [row.start_s for row in rows]


def any_running(db: Session) -> bool:
    return bool(db.scalar(sa.exists().where(Reanalysis.state == "running").select()))


def claim(db: Session) -> Reanalysis | None:
    """The one that has done least, among patients whom nobody holds. Locks its patient.

    It gives way to a patient's live work, which skips a locked patient and so might never get in.
    """
    for job_id, patient_id in sql(
        db,
        """SELECT id, patient_id FROM reanalyses r WHERE state = 'running'
        AND NOT EXISTS (
            SELECT FROM due_minutes WHERE patient_id = r.patient_id AND live_at <= now())
        AND NOT EXISTS (
            SELECT FROM inbox JOIN assignments a USING (device_id)
            WHERE a.patient_id = r.patient_id AND lane = ANY(%(live)s::smallint[]))
        ORDER BY minutes_done""",
        live=[int(lane) for lane in lanes.LIVE],
    ):
        job = db.get(Reanalysis, job_id) if patients.lock_free(db, [patient_id]) else None
        if job and job.state == "running":
            return job
    return None


def advance(db: Session, job: Reanalysis, done: Sequence[int]) -> None:
    """Records these minutes of its first unfinished assignment; with none, that it has no more."""
    (assignment_id, _), *rest = job.unfinished
    if done:
        job.unfinished = [[assignment_id, done[-1] + BLOCK_S], *rest]
    else:
        shapes.forget(db, assignment_id)
        job.unfinished, job.state = rest, "running" if rest else "done"
    job.minutes_done += len(done)
    job.revision = revisions.advance(db, job.patient_id)


def fail(db: Session, job: Reanalysis, cause: str) -> None:
    at = clock.at(job.unfinished[0][1]).isoformat(timespec="minutes")
    job.state, job.error = "failed", f"it stopped at {at}, and later results are as before: {cause}"
    job.revision = revisions.advance(db, job.patient_id)


def get(db: Session, patient_id: UUID, job_id: UUID) -> ReanalysisOut:
    job = db.get(Reanalysis, job_id)
    if job is None or job.patient_id != patient_id:
        raise NotFound(f"this patient has no reanalysis {job_id}")
    return shown(job)


def latest(
    db: Session, patient_id: UUID, span: Span, device_id: UUID | None
) -> ReanalysisOut | None:
    query = periods.reanalyses(patient_id, span, device_id).order_by(Reanalysis.created_at.desc())
    return shown(job) if (job := db.scalar(query.limit(1))) else None


def shown(job: Reanalysis) -> ReanalysisOut:
    share = 1 if job.state == "done" else min(job.minutes_done / job.minutes, 0.99)
    derived = {
        "start": clock.at(job.start_s),
        "end": clock.at(job.end_s),
        "progress": round(share, 3),
    }
    own = {name: getattr(job, name, None) for name in ReanalysisOut.model_fields}
    return ReanalysisOut.model_validate(own | derived)
