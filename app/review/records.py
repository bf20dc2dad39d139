"""One assignment's stored results as a record, with or without its corrections."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import remembered, spans
from app.corrections.correction import Action, Correction
from app.corrections.record import Record
from app.corrections.spans import Spans
from app.devices.assignments import Assignment
from app.observations import annotations, minutes, reading
from app.review.models import StoredCorrection
from app.runtime.database import sql
from app.sensors.spec import BLOCK_S, SHORT_S

MARGIN_S = 150
"""Read around a span, so that runs and intervals at its edges are judged whole."""


def widened(span: Span, by_s: float = MARGIN_S) -> Span:
    return Span(max(span.start_s - by_s, 0), span.end_s + by_s)


def corrected(db: Session, assignment: Assignment, span: Span) -> Record:
    wide = widened(span)
    return with_corrections(db, assignment, wide, machine(db, assignment, wide)).cut(
        span.start_s, span.end_s
    )


def with_corrections(db: Session, assignment: Assignment, span: Span, found: Record) -> Record:
    stored = db.scalars(standing([assignment], span))
    return remembered.apply(found, [plain(each) for each in stored], assignment.id)


def machine(db: Session, assignment: Assignment, span: Span) -> Record:
    """The whole minutes that overlap the span."""
    low, high = minutes.floor_minute(span.start_s), math.ceil(span.end_s / BLOCK_S) * BLOCK_S
    beats = annotations.beats_of(annotations.load(db, [(assignment, low, high)])[0])
    episodes = reading.episode_marks(db, assignment, Span(low, high))
    held = _held(db, (assignment, low, high))
    return Record.of(beats.times_s, beats.labels, beats.nn_ms, episodes, held, assignment.id)


def touching(worn: Sequence[Assignment], span: Span) -> sa.Select[StoredCorrection]:
    """Undone ones too."""
    return sa.select(StoredCorrection).where(
        StoredCorrection.assignment_id.in_([assignment.id for assignment in worn]),
        StoredCorrection.end_s >= span.start_s,
        StoredCorrection.start_s < span.end_s,
    )


def standing(worn: Sequence[Assignment], span: Span) -> sa.Select[StoredCorrection]:
    query = touching(worn, span).where(StoredCorrection.undone_at.is_(None))
    return query.order_by(StoredCorrection.id)


def plain(stored: StoredCorrection) -> Correction:
    return Correction(
        stored.id,
        cast(Action, stored.action),
        stored.start_s,
        stored.end_s,
        np.frombuffer(stored.beats, "<f8"),
        stored.label,
        stored.kind,
        stored.new_kind,
    )


def _held(db: Session, span: minutes.Range) -> Spans:
    """By the second where signal is stored; by the window where it never was, or is no longer."""
    assignment, low, high = span
    rows = sql(
        db,
        f"""SELECT lower(run) AS low, upper(run) AS high FROM unnest((
            SELECT range_agg(int8range(start_s, start_s + {SHORT_S})) FROM observations
            WHERE patient_id = %(patient)s AND window_s = {SHORT_S} AND assignment_id = %(id)s
              AND start_s >= %(low)s AND start_s < %(high)s)) run""",
        patient=assignment.patient_id,
        id=assignment.id,
        low=low,
        high=high,
    )
    seconds = spans.joined(minutes.held_runs(db, [span])[0])
    whole = np.column_stack((np.floor(seconds[:, 0] / BLOCK_S), np.ceil(seconds[:, 1] / BLOCK_S)))
    absent = spans.less(spans.joined(whole * BLOCK_S), seconds)
    return spans.less(spans.joined([(row.low, row.high) for row in rows]), absent)
