"""The ECG leads of an upload. Passes read only the analysed one, which is in `signal_minutes`."""

from collections.abc import Iterable

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import minutes
from app.observations.minutes import Counts, Signal
from app.observations.models import Lead
from app.observations.schemas import LeadSignal
from app.protocol import codec
from app.protocol.frames import MISSING
from app.runtime.database import binary_sql, driver, sql
from app.sensors.spec import BLOCK_S


def of(db: Session, assignment: Assignment) -> list[Lead]:
    """Empty for a device, and for an upload that release 0.1 stored."""
    query = sa.select(Lead).filter_by(assignment_id=assignment.id).order_by(Lead.position)
    return list(db.scalars(query))


def add(
    db: Session,
    assignment: Assignment,
    position: int,
    name: str,
    counts_per_mv: float,
    clean_share: float | None,
) -> None:
    """The lead at position 0 is the analysed one."""
    given = {"name": name, "counts_per_mv": counts_per_mv, "clean_share": clean_share}
    db.add(Lead(assignment_id=assignment.id, position=position, analysed=not position, **given))


def save(
    db: Session, assignment: Assignment, position: int, by_minute: Iterable[tuple[int, Counts]]
) -> None:
    """Each minute is whole."""
    columns = "lead_minutes (assignment_id, start_s, position, samples)"
    with driver(db).cursor().copy(f"COPY {columns} FROM STDIN (FORMAT binary)") as rows:
        rows.set_types(["int8", "int8", "int2", "bytea"])
        for start_s, counts in by_minute:
            rows.write_row((assignment.id, start_s, position, codec.compress(counts)))


def load(db: Session, span: minutes.Range) -> dict[int, Signal]:
    """The leads that are not analysed, by position. Each is the first input of its signal."""
    assignment, low, high = span
    found: dict[int, Signal] = {}
    for row in binary_sql(
        db,
        f"""SELECT start_s, position, samples FROM lead_minutes
        WHERE assignment_id = %(id)s AND start_s > %(low)s::bigint - {BLOCK_S}
          AND start_s < %(high)s""",
        id=assignment.id,
        low=low,
        high=high,
    ):
        signal = found.setdefault(row.position, Signal(assignment))
        signal.minutes[row.start_s, 0] = minutes.Minute(packed=row.samples)
    return found


def signals(db: Session, span: minutes.Range) -> list[LeadSignal]:
    assignment, low, high = span
    listed = of(db, assignment) if assignment.uploaded else []
    loaded = load(db, span) if len(listed) > 1 else {}

    def samples(lead: Lead) -> list[float]:
        counts = loaded.get(lead.position, Signal(assignment)).counts(0, low, high)[0]
        x = np.where(counts == MISSING, np.nan, counts / lead.counts_per_mv)
        return list(x.round(4).tolist())

    return [
        LeadSignal.model_construct(
            name=lead.name, analysed=lead.analysed, samples=None if lead.analysed else samples(lead)
        )
        for lead in listed
    ]


def is_whole(db: Session, assignment: Assignment) -> bool:
    """Whether every minute is analysed, and retention has deleted the signal of none."""
    (row,) = sql(
        db,
        """SELECT EXISTS (SELECT FROM due_minutes WHERE assignment_id = %(id)s) OR EXISTS (
            SELECT start_s FROM analysed_minutes WHERE assignment_id = %(id)s AND labels <> ''
            EXCEPT SELECT start_s FROM signal_minutes WHERE assignment_id = %(id)s) AS lacking""",
        id=assignment.id,
    )
    return not row.lacking


def swap(db: Session, analysed: Lead, other: Lead) -> None:
    """Makes `other` the first input. Every minute has had its final pass, so none has a tail."""
    sql(
        db,
        """WITH old AS (
            SELECT s.start_s, s.samples AS analysed, l.samples AS other
            FROM signal_minutes s JOIN lead_minutes l USING (assignment_id, start_s)
            WHERE assignment_id = %(id)s AND s.input = 0 AND l.position = %(other)s
        ), moved AS (
            UPDATE lead_minutes l SET samples = old.analysed, position = %(analysed)s FROM old
            WHERE l.assignment_id = %(id)s AND l.start_s = old.start_s AND l.position = %(other)s)
        UPDATE signal_minutes s SET samples = old.other FROM old
        WHERE s.assignment_id = %(id)s AND s.start_s = old.start_s AND s.input = 0""",
        id=analysed.assignment_id,
        analysed=analysed.position,
        other=other.position,
    )
    analysed.analysed, other.analysed = False, True
