"""A patient's period as corrected, with each moment counted once. Reports read through this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import overlap, spans
from app.corrections.record import Record
from app.corrections.spans import Spans
from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import leads
from app.review import records, revisions
from app.review.models import Reanalysis, StoredCorrection
from app.runtime.database import sql
from app.sensors.spec import BLOCK_S
from app.signals._arrays import FloatArray, IntArray
from app.uploads.models import Upload

_DAY_S = 86_400
_MOST_DAYS = 15
"""A patch is worn for two weeks."""


@dataclass(frozen=True, eq=False)
class Source:
    """A device that gives beats, and has results in the period."""

    assignment: Assignment
    counted: Spans
    left_out_s: float
    """How much of its signal another source counts for."""
    lead: str | None
    """The analysed one, for an upload."""
    engine_versions: Sequence[int]


@dataclass(frozen=True)
class Made:
    id: int
    action: str
    by: str
    at: datetime


@dataclass(frozen=True, eq=False)
class Period:
    record: Record
    sources: Sequence[Source]
    """Best first."""
    corrections: Sequence[Made]
    """Those that stand, oldest first."""
    revision: int
    engine_versions: Sequence[int]
    reanalysing: bool

    def sources_of(self, times_s: FloatArray) -> IntArray:
        """The position of the source that counts at each time, or else of one that does nearby."""
        found = np.zeros(len(times_s), np.int64)
        for margin_s in (1, 0) if len(self.sources) > 1 else ():
            for position, source in enumerate(self.sources):
                near = spans.joined(source.counted + np.array((-margin_s, margin_s)))
                found[spans.inside(times_s, near)] = position
        return found


@dataclass(frozen=True)
class Stored:
    """What an assignment has in a span."""

    assignment: Assignment
    span: Span
    engine_versions: Sequence[int]


def read(db: Session, patient_id: UUID, span: Span, device_id: UUID | None = None) -> Period:
    """Every beat is loaded, so the caller limits the span."""
    # First: if a correction lands during the read, the reader counts as not having seen it.
    seen = revisions.current(db, patient_id)
    ranked = stored(db, patient_id, span, device_id)
    own = [records.corrected(db, each.assignment, each.span) for each in ranked]
    counted = overlap.shares(own)
    sources = [
        Source(
            each.assignment,
            share,
            spans.length_s(spans.less(record.held, share)),
            next((lead.name for lead in leads.of(db, each.assignment) if lead.analysed), None),
            each.engine_versions,
        )
        for each, record, share in zip(ranked, own, counted, strict=True)
    ]
    standing = records.standing([each.assignment for each in ranked], span).with_only_columns(
        StoredCorrection.id,
        StoredCorrection.action,
        StoredCorrection.made_by,
        StoredCorrection.made_at,
    )
    running = reanalyses(patient_id, span, device_id).where(Reanalysis.state == "running")
    return Period(
        overlap.merge(own, counted),
        sources,
        [Made(*row) for row in db.execute(standing)],
        seen,
        sorted({version for each in ranked for version in each.engine_versions}),
        bool(db.scalar(running.exists().select())),
    )


def stored(db: Session, patient_id: UUID, span: Span, device_id: UUID | None) -> list[Stored]:
    """Best first: ECG, then intervals, then other sensors' beats; and of equals the older.

    The order depends on neither the span nor any correction, so a review keeps its subject.
    """
    worn = {each.id: each for each in assignments.of_patient(db, patient_id, device_id)}
    rows = sql(
        db,
        f"""SELECT assignment_id, min(start_s) AS first_s, max(start_s) + {BLOCK_S} AS end_s,
            bool_or(labels <> '') AS has_beats, array_agg(DISTINCT engine_version) AS versions
        FROM analysed_minutes WHERE assignment_id = ANY(%(ids)s::bigint[])
          AND start_s > %(low)s::bigint - {BLOCK_S} AND start_s < %(high)s GROUP BY 1""",
        ids=list(worn),
        low=math.floor(span.start_s),
        high=math.ceil(span.end_s),
    )
    lists = set(db.scalars(sa.select(Upload.device_id).filter_by(patient_id=patient_id, parcels=0)))

    def rank(each: Stored) -> tuple[int, int]:
        own = each.assignment
        timed = own.device_id in lists or own.sensor.sends_intervals
        return 1 if timed else 0 if has_ecg(own) else 2, own.id

    found = (
        Stored(own, Span(max(row.first_s, span.start_s), min(row.end_s, span.end_s)), row.versions)
        for row in rows
        if has_ecg(own := worn[row.assignment_id]) or row.has_beats
    )
    return sorted(found, key=rank)


def fitted(db: Session, patient_id: UUID, asked: Span, device_id: UUID | None) -> Span:
    """What the span holds of results. With no start, the last day if there are too many for all."""
    (row,) = sql(
        db,
        f"""SELECT min(first_s) AS first_s, max(last_s) + {BLOCK_S} AS end_s
        FROM unnest(%(ids)s::bigint[]) a, LATERAL (
            SELECT min(start_s) AS first_s, max(start_s) AS last_s FROM analysed_minutes
            WHERE assignment_id = a AND start_s > %(low)s::bigint - {BLOCK_S}
              AND start_s < %(high)s) m""",
        ids=[each.id for each in assignments.of_patient(db, patient_id, device_id)],
        low=math.floor(asked.start_s),
        high=math.ceil(asked.end_s),
    )
    if row.first_s is None:
        return Span(asked.start_s, asked.start_s)
    start_s, end_s = max(asked.start_s, row.first_s), min(asked.end_s, row.end_s)
    if not asked.start_s and end_s - start_s > _MOST_DAYS * _DAY_S:
        start_s = end_s - _DAY_S
    return limited(Span(start_s, end_s))


def limited(span: Span) -> Span:
    return span.at_most(_MOST_DAYS * _DAY_S, f"{_MOST_DAYS} days")


def has_ecg(assignment: Assignment) -> bool:
    return assignment.inputs[0].name == "ecg"


def revision(db: Session, patient_id: UUID) -> int:
    return revisions.current(db, patient_id)


def changed_since(
    db: Session, patient_id: UUID, span: Span, revision: int, device_id: UUID | None = None
) -> bool:
    """Whether a later correction, undoing or reanalysis touched the span."""
    corrections = records.touching(assignments.of_patient(db, patient_id, device_id), span)
    later = (
        corrections.where(StoredCorrection.revision > revision),
        reanalyses(patient_id, span, device_id).where(Reanalysis.revision > revision),
    )
    return any(db.scalar(query.exists().select()) for query in later)


def reanalyses(patient_id: UUID, span: Span, device_id: UUID | None) -> sa.Select[Reanalysis]:
    query = sa.select(Reanalysis).where(
        Reanalysis.patient_id == patient_id,
        Reanalysis.start_s < math.ceil(span.end_s),
        Reanalysis.end_s > math.floor(span.start_s),
    )
    if device_id is None:
        return query
    return query.where(sa.func.coalesce(Reanalysis.device_id, device_id) == device_id)
