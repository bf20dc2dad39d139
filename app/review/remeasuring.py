"""Writes corrections through to the windows, so that every reader of those sees them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import metrics
from app.corrections.record import Record
from app.devices.assignments import Assignment
from app.observations import minutes, windows
from app.observations.windows import Observed
from app.review import records
from app.runtime.database import sql
from app.sensors import rollup
from app.sensors.metrics import SHARED
from app.sensors.spec import LONG_S, SHORT_S

_REACH_S = records.MARGIN_S + LONG_S
"""How far from a correction a window can start, and still be changed by it."""
_NO_RATE = "too few beats for a rate, after a reviewer's corrections"


def refresh(db: Session, assignment: Assignment, span: Span) -> None:
    """Call with the patient locked, after corrections within the span have changed."""
    low = math.floor((span.start_s - _REACH_S) / SHORT_S) * SHORT_S
    high = math.ceil((span.end_s + records.MARGIN_S) / SHORT_S) * SHORT_S
    read = assignment, low - SHORT_S, high + LONG_S + SHORT_S
    wide = records.widened(Span(*read[1:]))
    machine = records.machine(db, assignment, wide)
    record = records.with_corrections(db, assignment, wide, machine)
    corrected: list[Observed] = []
    if record is not machine:
        (stored,) = windows.load(db, [read])
        short = {at: each for (length_s, at), each in stored.items() if length_s == SHORT_S}
        changed = dict(_short(short, metrics.changes(machine, record, *read[1:])))
        long = [w for w in stored.values() if w.window_s == LONG_S and low <= w.start_s < high]
        corrected += (each for at, each in changed.items() if low <= at < high)
        corrected += _long(long, short, changed, machine, record)
    windows.correct(db, (assignment, low, high), corrected)


def follow(db: Session, analysed: Sequence[minutes.Range]) -> None:
    """Corrects the windows of spans that the machine has just measured again."""
    if not analysed:
        return
    rows = sql(
        db,
        f"""SELECT r.n FROM {minutes.RANGES}, LATERAL (
            SELECT FROM corrections WHERE assignment_id = r.assignment AND undone_at IS NULL
            AND end_s > r.low - {_REACH_S} AND start_s < r.high + {_REACH_S} LIMIT 1) c""",
        ranges=minutes.ranges(analysed),
    )
    for assignment, low, high in (analysed[row.n] for row in rows):
        refresh(db, assignment, Span(low, high))


def _short(
    stored: Mapping[int, Observed], changes: Mapping[int, Mapping[str, float | None]]
) -> Iterator[tuple[int, Observed]]:
    known: set[str] = set()
    for at_s in sorted(changes.keys() & stored.keys()):
        old = stored[at_s]
        known = known or {metric.name for metric in (*SHARED, *old.assignment.sensor.metrics)}
        values = {**old.measured, **{k: v for k, v in changes[at_s].items() if k in known}}
        measured = {name: value for name, value in values.items() if value is not None}
        if measured != old.measured:
            lost = "heart_rate" in old.measured
            reason = None if "heart_rate" in measured else _NO_RATE if lost else old.reason
            yield at_s, replace(old, measured=measured, reason=reason)


def _long(
    stored: Sequence[Observed],
    short: Mapping[int, Observed],
    changed: Mapping[int, Observed],
    machine: Record,
    record: Record,
) -> Iterator[Observed]:
    """A node's summary is left alone: the beats behind it were never received."""
    for old in (each for each in stored if each.source == "raw"):
        first = math.ceil((old.start_s - SHORT_S / 2) / SHORT_S) * SHORT_S
        slots = [at_s for at_s in range(first, first + LONG_S, SHORT_S) if at_s in short]
        before, after = (
            each.nn_ms[slice(*each.times_s.searchsorted((old.start_s, old.start_s + LONG_S)))]
            for each in (machine, record)
        )
        if any(at_s in changed for at_s in slots) or not np.array_equal(before, after, True):
            inside = [changed.get(at_s, short[at_s]).as_window() for at_s in slots]
            new = rollup.summarise(old.start_s, inside, record.times_s, record.nn_ms)
            if new.values != old.measured:
                yield replace(old, measured=new.values, reason=new.reason, detail=new.detail)
