"""The passes that stored signal still awaits. They are rows, so that any worker can run them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy.orm import Session

from app.devices import assignments
from app.devices.assignments import Assignment
from app.runtime.database import Row, as_json, sql
from app.sensors.spec import BLOCK_S

_LIVE_PATIENCE_S = 2
_NOW = "statement_timestamp()"
_STATE = f"""d.assignment_id, d.start_s, d.live_from_s, d.ruleset_id,
    extract(epoch FROM d.received_at)::float8 AS received_s,
    d.live_at <= {_NOW} AS live, d.final_at <= {_NOW} AS final"""
_KEYS = """d.ctid = ANY(ARRAY(SELECT k.ctid FROM jsonb_array_elements(%(keys)s::jsonb) r, LATERAL (
    SELECT ctid FROM due_minutes
    WHERE assignment_id = (r->0)::bigint AND start_s = (r->1)::bigint OFFSET 0) k))"""


@dataclass(slots=True)
class Need:
    """What new signal asks of one minute. The waits count from now."""

    assignment: Assignment
    start_s: int
    received_s: float
    final_in_s: float
    live_in_s: float | None = None
    live_from_s: int | None = None
    urgent: bool = False


@dataclass(frozen=True, slots=True)
class Due:
    """A pass whose time has come."""

    assignment: Assignment
    start_s: int
    received_s: float
    ruleset_id: int
    final: bool
    live_from_s: int
    urgent: bool = False

    @property
    def end_s(self) -> int:
        return self.start_s + BLOCK_S

    @property
    def work(self) -> "Work":
        return Work(self.assignment.kind, self.final)


class Work(NamedTuple):
    """The passes of one kind of sensor, live or final, share a queue and cost about the same."""

    kind: str
    final: bool


class Lag(NamedTuple):
    """How long the oldest pass has been due."""

    live_s: float
    final_s: float


def note(db: Session, needs: Sequence[Need], ruleset_id: int) -> list[Due]:
    """Gives the passes that are due at once. One that was due already keeps its place."""
    rows = sql(
        db,
        f"""INSERT INTO due_minutes AS d (assignment_id, start_s, patient_id, kind, received_at,
            final_at, live_at, live_from_s, ruleset_id)
        SELECT (r->0)::bigint, (r->1)::bigint, (r->>2)::uuid, r->>3, to_timestamp((r->4)::float8),
            {_NOW} + (r->5)::float8 * interval '1 s', {_NOW} + (r->>6)::float8 * interval '1 s',
            (r->>7)::smallint, %(ruleset)s
        FROM jsonb_array_elements(%(needs)s::jsonb) r
        ON CONFLICT (assignment_id, start_s) DO UPDATE SET
            received_at = excluded.received_at, ruleset_id = excluded.ruleset_id,
            live_from_s = least(d.live_from_s, excluded.live_from_s),
            live_at = CASE WHEN d.live_at <= {_NOW} OR excluded.live_at IS NULL THEN d.live_at
                ELSE excluded.live_at END,
            final_at = CASE WHEN d.final_at <= {_NOW} THEN d.final_at ELSE excluded.final_at END
        RETURNING {_STATE}""",
        ruleset=ruleset_id,
        needs=as_json(
            [
                (
                    *(n.assignment.id, n.start_s, n.assignment.patient_id, n.assignment.kind),
                    *(n.received_s, n.final_in_s, n.live_in_s, n.live_from_s),
                )
                for n in needs
            ]
        ),
    )
    urgent = {(need.assignment.id, need.start_s) for need in needs if need.urgent}
    return _due(rows, {need.assignment.id: need.assignment for need in needs}, urgent)


def waiting(db: Session) -> list[Work]:
    """While final passes are due, a live one counts only once it has waited a little.

    A sensor with no screen asks for a live pass with each frame, and would use any time it got.
    """
    rows = sql(
        db,
        f"""SELECT kind, extract(epoch FROM {_NOW} - min(live_at))::float8 AS live_for_s,
            bool_or(final_at <= {_NOW}) AS final
        FROM due_minutes WHERE live_at <= {_NOW} OR final_at <= {_NOW} GROUP BY kind""",
    )
    final = [Work(row.kind, final=True) for row in rows if row.final]
    least_s = _LIVE_PATIENCE_S if final else 0
    live = (row for row in rows if row.live_for_s is not None and row.live_for_s >= least_s)
    return [*(Work(row.kind, final=False) for row in live), *final]


def claim(db: Session, work: Work, most: int) -> list[Due]:
    """The passes that have waited longest, among patients whom nobody holds. Locks the patients.

    Where the live and the final pass of a minute are both due, the final one does for both.
    """
    column = "final_at" if work.final else "live_at"
    keys = sql(
        db,
        f"""SELECT d.assignment_id, d.start_s FROM (
            SELECT * FROM due_minutes WHERE kind = %(kind)s AND {column} <= {_NOW}
            ORDER BY {column}, start_s OFFSET 0) d,
        LATERAL (SELECT FROM patients WHERE id = d.patient_id FOR NO KEY UPDATE SKIP LOCKED) p
        LIMIT %(most)s""",
        kind=work.kind,
        most=most,
    )
    if not keys:
        return []
    # Read again under the locks: their last holder may have just run these very passes.
    listed = as_json([tuple(key) for key in keys])
    rows = sql(db, f"SELECT {_STATE} FROM due_minutes d WHERE {_KEYS}", keys=listed)
    worn = assignments.by_ids(db, {row.assignment_id for row in rows})
    return _due(rows, {assignment.id: assignment for assignment in worn}, set())


def finish(db: Session, done: Sequence[Due]) -> None:
    for final, statement in (
        (True, "DELETE FROM due_minutes d"),
        (False, "UPDATE due_minutes d SET live_at = NULL, live_from_s = NULL"),
    ):
        if keys := [(each.assignment.id, each.start_s) for each in done if each.final == final]:
            sql(db, f"{statement} WHERE {_KEYS}", keys=as_json(keys))


def lag(db: Session) -> Lag:
    (row,) = sql(
        db,
        f"""SELECT greatest(extract(epoch FROM {_NOW} - min(live_at)), 0)::float8 AS live_s,
            greatest(extract(epoch FROM {_NOW} - min(final_at)), 0)::float8 AS final_s
        FROM due_minutes""",
    )
    return Lag(row.live_s, row.final_s)


def _due(
    rows: Sequence[Row], worn: Mapping[int, Assignment], urgent: set[tuple[int, int]]
) -> list[Due]:
    found = [
        Due(
            worn[row.assignment_id],
            row.start_s,
            row.received_s,
            row.ruleset_id,
            row.final,
            row.live_from_s or 0,
            (row.assignment_id, row.start_s) in urgent,
        )
        for row in rows
        if row.live or row.final
    ]
    return sorted(found, key=lambda each: each.start_s)
