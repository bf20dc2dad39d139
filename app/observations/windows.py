"""Observations as the workers handle them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import minutes
from app.observations.models import Observation
from app.protocol.frames import Summary
from app.runtime.database import as_json, sql
from app.sensors.spec import LONG_S, SHORT_S, Window

LATE_S = LONG_S + 60
"""Data is late if it came this long after its window's end: more than a summary's round trip."""

Key = tuple[int, int, int]
"""An assignment's id, the window's length and its start."""

MACHINE_MEASURED = "coalesce(machine->'measured', measured)"
"""SQL for a window's values before any correction. Patterns and alarms read only these."""

_MATCHES_KEY = """o.patient_id = (r->>3)::uuid AND o.assignment_id = (r->>0)::bigint
    AND o.window_s = (r->>1)::smallint AND o.start_s = (r->>2)::bigint"""


@dataclass(slots=True)
class Observed:
    """Two are equal if the same was measured, whenever it arrived."""

    assignment: Assignment
    window_s: int
    start_s: int
    source: str
    measured: Mapping[str, float]
    quality: float | None = None
    reason: str | None = None
    detail: Mapping[str, Any] | None = None
    partial: bool = False
    engine_version: int = 0
    """0 for a summary, which the node measured."""
    late: bool = field(default=False, compare=False)
    artifact: bool = field(default=False, compare=False)

    @property
    def key(self) -> Key:
        return self.assignment.id, self.window_s, self.start_s

    def as_window(self) -> Window:
        return Window(self.start_s, self.measured, self.quality or 0.0, self.reason, self.detail)


@dataclass
class Changes:
    """What a batch of frames did to the observations."""

    written: list[Observed] = field(default_factory=list)
    """New or revised."""
    replaced: list[Observed] = field(default_factory=list)
    """The stored ones that were revised or removed."""

    def put(self, new: Observed, old: Observed | None, received_s: float) -> None:
        if new == old:
            return
        new.late = received_s - new.start_s - new.window_s > LATE_S and not new.assignment.uploaded
        self.written.append(new)
        if old is not None:
            self.replaced.append(old)


def from_summary(assignment: Assignment, summary: Summary) -> Observed:
    given = {
        "heart_rate": 60_000 / summary.avnn_ms if summary.avnn_ms else None,
        "avnn": summary.avnn_ms,
        "sdnn": summary.sdnn_ms,
        "rmssd": summary.rmssd_ms,
        "pnn50": summary.pnn50,
    }
    measured = {name: value for name, value in given.items() if value is not None}
    reason = None if summary.avnn_ms else "the node found no intervals to summarise"
    return Observed(assignment, LONG_S, summary.time, "summary", measured, reason=reason)


def load(
    db: Session, spans: Sequence[minutes.Range], lengths_s: Sequence[int] = (SHORT_S, LONG_S)
) -> list[dict[tuple[int, int], Observed]]:
    """For each span, the windows that overlap it, by length and start, without corrections."""
    found: list[dict[tuple[int, int], Observed]] = [{} for _ in spans]
    lengths = ", ".join(f"({length_s:d})" for length_s in lengths_s)
    rows = sql(
        db,
        f"""SELECT r.n, o.* FROM {minutes.RANGES}, (VALUES {lengths}) w (s), LATERAL (
            SELECT window_s, start_s, source, {MACHINE_MEASURED} AS measured, quality, partial,
                CASE WHEN machine IS NULL THEN reason ELSE machine->>'reason' END AS reason,
                coalesce(machine->'detail', detail) AS detail,
                CASE source WHEN 'raw' THEN engine_version ELSE 0 END AS engine_version
            FROM observations WHERE patient_id = r.patient AND window_s = w.s
            AND start_s > r.low - w.s AND start_s < r.high AND assignment_id = r.assignment
            OFFSET 0) o""",
        ranges=minutes.ranges(spans),
    )
    for row in rows:
        assignment, _, _ = spans[row.n]
        found[row.n][row.window_s, row.start_s] = Observed(
            assignment,
            row.window_s,
            row.start_s,
            row.source,
            row.measured,
            row.quality,
            row.reason,
            row.detail,
            row.partial,
            row.engine_version,
        )
    return found


def save(db: Session, changes: Changes) -> None:
    rewritten = {window.key for window in changes.written} if changes.replaced else set()
    for old in changes.replaced:
        if old.key not in rewritten:
            sql(
                db,
                f"DELETE FROM observations o USING (SELECT %(r)s::json r) t WHERE {_MATCHES_KEY}",
                r=as_json([*old.key, old.assignment.patient_id]),
            )
    if not changes.written:
        return
    rows = [
        (
            *(w.assignment.patient_id, *w.key, w.source, w.measured, w.quality, w.reason),
            *(w.detail, w.partial, w.artifact, w.late, w.engine_version),
        )
        for w in changes.written
    ]
    sql(
        db,
        """INSERT INTO observations (patient_id, assignment_id, window_s, start_s, source, measured,
            quality, reason, detail, partial, artifact, late, engine_version)
        SELECT (r->>0)::uuid, (r->1)::bigint, (r->2)::smallint, (r->3)::bigint, r->>4, r->5,
            (r->>6)::float8, r->>7, nullif(r->8, 'null'), (r->9)::bool, (r->10)::bool,
            (r->11)::bool, (r->12)::smallint
        FROM jsonb_array_elements(%(rows)s::jsonb) r
        ON CONFLICT (patient_id, window_s, start_s, assignment_id) DO UPDATE SET
            (source, measured, quality, reason, detail, partial, artifact, late, engine_version) =
            (excluded.source, excluded.measured, excluded.quality, excluded.reason,
             excluded.detail, excluded.partial, excluded.artifact, excluded.late,
             excluded.engine_version), machine = NULL""",
        rows=as_json(rows),
    )


def correct(db: Session, span: minutes.Range, corrected: Sequence[Observed]) -> None:
    """Gives these stored windows corrected values, and the span's others the machine's again."""
    assignment, low, high = span
    own = f"""o.patient_id = %(patient)s AND o.assignment_id = %(assignment)s
        AND o.window_s IN ({SHORT_S}, {LONG_S}) AND o.start_s >= %(low)s AND o.start_s < %(high)s"""
    given = {"patient": assignment.patient_id, "assignment": assignment.id}
    sql(
        db,
        f"""UPDATE observations o SET measured = machine->'measured', reason = machine->>'reason',
            detail = nullif(machine->'detail', 'null'), machine = NULL
        WHERE {own} AND machine IS NOT NULL AND (window_s, start_s) NOT IN (
            SELECT (r->>0)::smallint, (r->>1)::bigint
            FROM json_array_elements(%(keys)s::json) r)""",
        keys=as_json([w.key[1:] for w in corrected]),
        low=low,
        high=high,
        **given,
    )
    # Every row exists. As an insert, it probes the key however the planner misjudges a new upload.
    sql(
        db,
        """INSERT INTO observations AS o (patient_id, assignment_id, window_s, start_s, measured,
            reason, detail, source, partial, artifact, late)
        SELECT %(patient)s, %(assignment)s, (r->0)::smallint, (r->1)::bigint, r->2, r->>3,
            nullif(r->4, 'null'), 'raw', false, false, false
        FROM jsonb_array_elements(%(rows)s::jsonb) r
        ON CONFLICT (patient_id, window_s, start_s, assignment_id) DO UPDATE SET
            (measured, reason, detail) = (excluded.measured, excluded.reason, excluded.detail),
            machine = coalesce(o.machine,
                jsonb_build_object('measured', o.measured, 'reason', o.reason, 'detail', o.detail))
        WHERE o.measured <> excluded.measured""",
        rows=as_json([(*w.key[1:], w.measured, w.reason, w.detail) for w in corrected]),
        **given,
    )


def keep_lateness(db: Session, span: minutes.Range, changes: Changes) -> None:
    """For windows that are measured again from the same signal."""
    assignment, low, high = span
    query = sa.select(Observation.window_s, Observation.start_s).where(
        Observation.patient_id == assignment.patient_id,
        Observation.assignment_id == assignment.id,
        Observation.window_s.in_((SHORT_S, LONG_S)),
        Observation.start_s.between(low - LONG_S, high),
        Observation.late,
    )
    late = {tuple(row) for row in db.execute(query)}
    for window in changes.written:
        window.late = window.key[1:] in late


def delete_of_patient(db: Session, patient_id: UUID) -> None:
    db.execute(sa.delete(Observation).filter_by(patient_id=patient_id))


def delete_of_assignment(db: Session, assignment: Assignment) -> None:
    own = {"patient_id": assignment.patient_id, "assignment_id": assignment.id}
    db.execute(sa.delete(Observation).filter_by(**own))
