"""Making, listing and undoing corrections."""

from uuid import UUID

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, Invalid, NotFound
from app.api.fields import Span, span_of
from app.audit import service as audit
from app.corrections import spans
from app.corrections.correction import ON_BEATS, SAME_BEAT_S, Correction
from app.corrections.record import EDGE_S, Record, covered_by, nearest
from app.devices import assignments
from app.devices.assignments import Assignment
from app.devices.models import StoredAssignment
from app.patients import service as patients
from app.patients.staff import Person
from app.review import groups, periods, records, remeasuring, revisions
from app.review.models import Reanalysis, StoredCorrection
from app.review.schemas import CorrectionIn, CorrectionOut
from app.runtime import clock
from app.signals._arrays import FloatArray

_NEAREST_BEAT_S = 0.15
"""A beat cannot be added nearer than this to another."""


def make(db: Session, patient_id: UUID, given: CorrectionIn, by: Person) -> CorrectionOut:
    times_s = np.unique([beat.timestamp() for beat in given.beats or ()])
    ends = (min(given.beats), max(given.beats)) if given.beats else (given.start, given.end)
    span = span_of(*ends)
    if not given.beats:
        span = periods.fitted(db, patient_id, span, given.device_id)
    wide = records.widened(periods.limited(span), 1)
    if given.group is not None:
        # Before the lock, as sorting new beats can take seconds, which live alarms must not wait.
        period = periods.read(db, patient_id, span, given.device_id)
        _refuse_if_reanalysed(db, patient_id, given)
        if (group := groups.one(db, period, given.group)) is None:
            raise Conflict(f"no beat is in the group {given.group} now; look at the groups again")
        assignment, times_s = group.assignment, period.record.times_s[group.beats]
        _lock(db, patient_id, assignment)
        _refuse_if_reanalysed(db, patient_id, given)
    else:
        period = periods.read(db, patient_id, wide, given.device_id)
        assignment = _source(period, times_s if given.beats else _middle(period, span))
        _lock(db, patient_id, assignment)
    if given.revision > revisions.current(db, patient_id):
        raise Invalid(f"revision: this patient has had no revision {given.revision}")
    if len(times_s):
        span = Span(float(times_s[0]), float(times_s[-1]))
    wanted = Correction(0, given.action, span.start_s, span.end_s, times_s)
    _refuse_if_changed(db, assignment, wanted, given.revision)
    if given.group is None:
        record = records.corrected(db, assignment, wide)
        span, times_s = _checked(record, given, span, times_s)

    stored = StoredCorrection(
        assignment_id=assignment.id,
        start_s=span.start_s,
        end_s=span.end_s,
        beats=times_s.astype("<f8").tobytes(),
        made_by=by.name,
        revision=revisions.advance(db, patient_id),
        **given.model_dump(include={"action", "label", "kind", "new_kind"}),
    )
    db.add(stored)
    db.flush()
    remeasuring.refresh(db, assignment, span)
    audit.changed(db, by, "corrected recording", patient_id, str(stored.id))
    return shown(stored, assignment.device_id)


def undo(db: Session, patient_id: UUID, correction_id: int, by: Person) -> CorrectionOut:
    """Those made after it stand. Undoing it again changes nothing."""
    patients.lock(db, [patient_id])
    worn = {each.id: each for each in assignments.of_patient(db, patient_id)}
    stored = db.get(StoredCorrection, correction_id)
    if stored is None or stored.assignment_id not in worn:
        raise NotFound(f"this patient has no correction {correction_id}")
    assignment, span = worn[stored.assignment_id], Span(stored.start_s, stored.end_s)
    if stored.undone_at is None:
        if stored.action == "add_beat":
            _refuse_if_built_on(db, assignment, stored)
        stored.undone_by, stored.undone_at = by.name, clock.now()
        stored.revision = revisions.advance(db, patient_id)
        db.flush()
        remeasuring.refresh(db, assignment, span)
        audit.changed(db, by, "undid correction", patient_id, str(stored.id))
    return shown(stored, assignment.device_id)


def listing(
    db: Session, patient_id: UUID, span: Span, device_id: UUID | None
) -> sa.Select[StoredCorrection, UUID]:
    query = records.touching(assignments.of_patient(db, patient_id, device_id), span)
    return query.join(StoredAssignment).add_columns(StoredAssignment.device_id)


def shown(stored: StoredCorrection, device_id: UUID) -> CorrectionOut:
    times = {"start": clock.at(stored.start_s), "end": clock.at(stored.end_s)}
    derived = {"device_id": device_id, "beat_count": len(stored.beats) // 8}
    own = {name: getattr(stored, name, None) for name in CorrectionOut.model_fields}
    return CorrectionOut.model_validate(own | times | derived)


def _lock(db: Session, patient_id: UUID, assignment: Assignment) -> None:
    patients.lock(db, [patient_id])
    if not assignments.by_ids(db, [assignment.id]):
        raise NotFound("this recording has just been removed")


def _middle(period: periods.Period, span: Span) -> FloatArray:
    """A moment in the longest part of the span for which one device counts."""
    whole = spans.joined([(span.start_s, span.end_s)])
    parts = [part for source in period.sources for part in spans.both(source.counted, whole)]
    if not parts:
        raise Invalid("no analysed signal lies between start and end")
    return np.array([max(parts, key=np.ptp).mean()])


def _source(period: periods.Period, times_s: FloatArray) -> Assignment:
    if not period.sources:
        raise Invalid(f"there is no analysed signal at {_in_words(times_s[0])}")
    first, *others = np.unique(period.sources_of(times_s)).tolist()
    if others:
        raise Invalid("beats: these come from several devices; correct each device's apart")
    return period.sources[int(first)].assignment


def _checked(
    record: Record, given: CorrectionIn, span: Span, times_s: FloatArray
) -> tuple[Span, FloatArray]:
    """Refuses a correction of what is not there, and gives its exact times."""
    if given.action == "add_beat":
        crowded = nearest(record.times_s, times_s, _NEAREST_BEAT_S) >= 0
        crowded |= np.diff(times_s, prepend=-np.inf) < _NEAREST_BEAT_S
        marked = spans.inside(times_s, covered_by(record.episodes, ["artefact"]))
        for faulty, cause in (
            (crowded, "there is already a beat"),
            (~spans.inside(times_s, record.held), "there is no signal"),
            (marked, "the signal is marked as artefact"),
        ):
            if faulty.any():
                raise Invalid(f"beats: {cause} at {_in_words(times_s[faulty][0])}")
        return span, times_s
    if given.action in ON_BEATS:
        at = nearest(record.times_s, times_s, SAME_BEAT_S)
        if (at < 0).any():
            raise Invalid(f"beats: there is no beat at {_in_words(times_s[at < 0][0])}")
        times_s = record.times_s[np.unique(at)]
        return Span(float(times_s[0]), float(times_s[-1])), times_s
    whole = spans.joined([(span.start_s, span.end_s)])
    if given.action in ("mark_artefact", "add_episode"):
        within = spans.both(record.held, whole)
        if given.kind and len(spans.both(within, covered_by(record.episodes, ["artefact"]))):
            raise Invalid("some of this signal is marked as artefact; undo that first")
    else:
        within = spans.both(covered_by(record.episodes, [given.kind or ""]), whole)
    if not len(within):
        raise Invalid(f"there is no {given.kind or 'signal'} between start and end")
    return Span(float(within[0, 0]), float(within[-1, 1])), times_s


def _refuse_if_changed(db: Session, assignment: Assignment, wanted: Correction, seen: int) -> None:
    around = records.widened(Span(wanted.start_s, wanted.end_s), 1)
    unseen = records.touching([assignment], around).where(StoredCorrection.revision > seen)
    for other in db.scalars(unseen.order_by(StoredCorrection.revision.desc())):
        if _meet(wanted, records.plain(other)):
            who = other.undone_by or other.made_by
            raise Conflict(
                f"{who} has just changed this part of the recording; look at it again",
                correction_id=other.id,
                revision=revisions.current(db, assignment.patient_id),
            )


def _refuse_if_reanalysed(db: Session, patient_id: UUID, given: CorrectionIn) -> None:
    """A reanalysis numbers the shapes afresh."""
    since = periods.reanalyses(patient_id, Span(0, 2**40), given.device_id)
    if other := db.scalar(since.where(Reanalysis.revision > given.revision).limit(1)):
        raise Conflict(
            f"{other.asked_by} has had this recording analysed again; look at its groups again",
            revision=revisions.current(db, patient_id),
        )


def _refuse_if_built_on(db: Session, assignment: Assignment, added: StoredCorrection) -> None:
    """A later label for an added beat would bring that beat back."""
    around = records.widened(Span(added.start_s, added.end_s), 1)
    later = records.standing([assignment], around).where(
        StoredCorrection.id > added.id, StoredCorrection.action == "relabel"
    )
    for other in db.scalars(later):
        if _meet(records.plain(added), records.plain(other)):
            raise Conflict(
                f"{other.made_by} has since relabelled this beat; undo that first, or delete it",
                correction_id=other.id,
            )


def _meet(a: Correction, b: Correction) -> bool:
    first, second = (
        spans.joined(each.times_s[:, None] + (-SAME_BEAT_S / 2, SAME_BEAT_S / 2))
        if len(each.times_s)
        else spans.of([each], EDGE_S)
        for each in (a, b)
    )
    return bool(len(spans.both(first, second)))


def _in_words(time_s: float) -> str:
    return clock.at(min(max(time_s, 0), 2**32)).isoformat(timespec="milliseconds")
