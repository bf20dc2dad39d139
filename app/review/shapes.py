"""The shape of each stored beat, worked out when first needed and kept."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import minutes
from app.review.models import ShapeSet
from app.review.periods import has_ecg
from app.runtime import database
from app.runtime.database import Row, as_json, binary_sql, sql
from app.sensors.spec import BLOCK_S
from app.signals._arrays import FloatArray, IntArray

_SORTED_TOGETHER = 24 * 60
"""Minutes. A shape needs three beats, so the more are seen at once, the rarer it may be."""
_LOADED_S = 1800
_SETTLING_S = 5
_log = logging.getLogger(__name__)


def of(db: Session, assignment: Assignment, span: Span) -> tuple[FloatArray, IntArray]:
    """The times of the machine's beats, and their shapes: 0 if odd, or if no ECG is held."""
    rows = _minutes(db, assignment, span)
    if has_ecg(assignment) and any(row.shapes is None for row in rows):
        _sort(db, assignment, span)
        rows = _minutes(db, assignment, span)
    shapes = (np.frombuffer(row.shapes or bytes(len(row.beats) // 4), "<u2") for row in rows)
    return _times_s(rows), np.concatenate([np.empty(0, np.int64), *shapes])


def forget(db: Session, assignment_id: int) -> None:
    """Unless they are being sorted just now: the caller holds the patient, and must not wait."""
    free = sa.select(ShapeSet.assignment_id).filter_by(assignment_id=assignment_id)
    db.execute(
        sa.delete(ShapeSet).where(
            ShapeSet.assignment_id.in_(free.with_for_update(skip_locked=True))
        )
    )


def prepare_next() -> bool:
    """Sorts the beats of one upload that is analysed, so that its review opens at once."""
    with database.transaction() as db:
        # Claimed in a commit of its own, so that an upload that kills its worker is left alone.
        claimed = sql(
            db,
            """INSERT INTO shape_sets (assignment_id, templates)
            SELECT a.id, '' FROM assignments a JOIN uploads u USING (device_id)
            WHERE NOT EXISTS (SELECT FROM shape_sets WHERE assignment_id = a.id)
              AND NOT EXISTS (SELECT FROM due_minutes WHERE assignment_id = a.id)
              AND NOT EXISTS (SELECT FROM inbox WHERE device_id = a.device_id)
              AND NOT EXISTS (
                SELECT FROM reanalyses WHERE patient_id = a.patient_id AND state = 'running')
            ORDER BY a.id DESC LIMIT 1 FOR KEY SHARE OF a SKIP LOCKED
            ON CONFLICT DO NOTHING RETURNING assignment_id""",
        )
    if not claimed:
        return False
    try:
        with database.transaction() as db:
            for assignment in filter(has_ecg, assignments.by_ids(db, [claimed[0].assignment_id])):
                _sort(db, assignment, Span(0, assignment.until_s))
    except database.UNAVAILABLE:
        raise
    except Exception:
        _log.exception("the beats of assignment %s could not be sorted", claimed[0].assignment_id)
    return True


def _minutes(db: Session, assignment: Assignment, span: Span) -> list[Row]:
    """Those with beats, in order. `shapes` is None where they are new or have changed."""
    return binary_sql(
        db,
        f"""SELECT start_s, beats, sha256(beats) AS digest, (
            SELECT shapes FROM shape_minutes s WHERE s.assignment_id = m.assignment_id
            AND s.start_s = m.start_s AND digest = sha256(beats)) AS shapes
        FROM analysed_minutes m WHERE assignment_id = %(id)s AND labels <> ''
          AND start_s > %(low)s::bigint - {BLOCK_S} AND start_s < %(high)s ORDER BY start_s""",
        id=assignment.id,
        low=math.floor(span.start_s),
        high=math.ceil(span.end_s),
    )


def _times_s(rows: Sequence[Row]) -> FloatArray:
    each = (np.frombuffer(row.beats, "<f4")[::2].astype(np.float64) + row.start_s for row in rows)
    return np.concatenate([np.empty(0), *each])


def _sort(db: Session, assignment: Assignment, span: Span) -> None:
    # Imported on first use, so that the gateway starts without the engine.
    from app.corrections import shapes

    db.execute(insert(ShapeSet).values(assignment_id=assignment.id).on_conflict_do_nothing())
    if (known := db.get(ShapeSet, assignment.id, with_for_update=True)) is None:
        return
    templates = np.frombuffer(known.templates, "<f4").reshape(-1, shapes.WIDTH)
    # Read under the lock: its last holder may have just done this very work.
    stale = [row for row in _minutes(db, assignment, span) if row.shapes is None]
    for first in range(0, len(stale), _SORTED_TOGETHER):
        rows = stale[first : first + _SORTED_TOGETHER]
        described = np.vstack([shapes.describe(*each) for each in _leads(db, assignment, rows)])
        seen = described.any(axis=1)
        found = np.zeros(len(described), "<u2")
        found[seen], templates = shapes.sort(described[seen], templates)
        by_minute = np.split(
            found, np.cumsum([len(row.beats) // 8 for row in rows[:-1]], dtype=int)
        )
        sql(
            db,
            """INSERT INTO shape_minutes (assignment_id, start_s, digest, shapes)
            SELECT %(id)s, (r->0)::bigint, decode(r->>1, 'hex'), decode(r->>2, 'hex')
            FROM jsonb_array_elements(%(rows)s::jsonb) r ON CONFLICT (assignment_id, start_s)
            DO UPDATE SET digest = excluded.digest, shapes = excluded.shapes""",
            id=assignment.id,
            rows=as_json(
                [
                    (row.start_s, row.digest.hex(), own.tobytes().hex())
                    for row, own in zip(rows, by_minute, strict=True)
                ]
            ),
        )
    known.templates = templates.astype("<f4").tobytes()


def _leads(
    db: Session, assignment: Assignment, rows: Sequence[Row]
) -> Iterator[tuple[FloatArray, float, FloatArray]]:
    """The signal around these minutes, a piece at a time, with its rate and its beats."""
    spec = assignment.inputs[0]
    for _, group in groupby(rows, lambda row: row.start_s // _LOADED_S):
        own = list(group)
        low, high = own[0].start_s - _SETTLING_S, own[-1].start_s + BLOCK_S + 1
        (signal,) = minutes.load(db, [(assignment, low, high)])
        yield (
            minutes.in_units(signal.counts(0, low, high), spec)[0],
            spec.rate_hz,
            _times_s(own) - low,
        )
