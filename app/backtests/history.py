"""Stored windows as columns. Postgres packs them, since Python is slow at a million rows."""

from collections.abc import Iterable, Sequence

import numpy as np
from sqlalchemy.orm import Session

from app.backtests.replay import STRIDE_S, History
from app.devices.assignments import Assignment
from app.observations import minutes
from app.observations.windows import MACHINE_MEASURED
from app.runtime.database import binary_sql
from app.sensors.registry import METRICS

UNMEASURED = "unmeasured summary"


def load(
    db: Session,
    assignments: Sequence[Assignment],
    window_s: int,
    span: tuple[int, int],
    metrics: Iterable[str],
) -> History:
    """The assignment at position n is shifted by n times STRIDE_S."""
    names = [METRICS[name].name for name in sorted(metrics)]  # Registry names are safe in SQL.
    fields = [
        f"int8send(start_s + r.n * {STRIDE_S})",
        "boolsend(partial)",
        "boolsend(source = 'summary' AND NOT measured ? 'heart_rate')",
        *(f"float8send(coalesce(({MACHINE_MEASURED}->'{name}')::float8, 'NaN'))" for name in names),
    ]
    rows = binary_sql(
        db,
        f"""SELECT (SELECT string_agg({" || ".join(fields)}, '') FROM observations
            WHERE patient_id = r.patient AND window_s = {window_s} AND assignment_id = r.assignment
            AND start_s >= r.low AND start_s < r.high) AS packed FROM {minutes.RANGES}""",
        ranges=minutes.ranges((assignment, *span) for assignment in assignments),
    )
    layout = [("_start", ">i8"), ("_partial", "?"), (UNMEASURED, "?")]
    table = np.frombuffer(
        b"".join(row.packed or b"" for row in rows), layout + [(name, ">f8") for name in names]
    )
    order = np.argsort(table["_start"].astype(np.int64), kind="stable")
    columns = {name: table[name].astype(float)[order] for name in (*names, UNMEASURED)}
    starts_s = table["_start"].astype(np.int64)[order]
    return History(window_s, starts_s, table["_partial"][order], columns)
