"""Sums over a period's windows, in SQL."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from uuid import UUID

import numpy as np
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import spans
from app.corrections.spans import Spans
from app.reporting.material import Series
from app.reports.schemas import Coverage, Spread, Total
from app.runtime.database import as_json, binary_sql, sql
from app.sensors.ecg import SENSOR as ECG
from app.sensors.metrics import SHARED
from app.sensors.spec import LONG_S, SHORT_S, Metric

NOTHING = Coverage(received_s=0, worn_s=0, heart_rate_s=0, analysed_s=0)

# Each window that overlaps the period, as corrected, with the part of it that lies inside.
_WINDOWS = f"""SELECT patient_id, assignment_id, start_s, window_s, artifact,
        window_s = {SHORT_S} AS short, source = 'summary' AS summary,
        CASE WHEN twice.whole @> (start_s + window_s / 2) THEN '{{}}'
            WHEN twice.heart @> (start_s + window_s / 2) THEN measured - %(heart)s::text[]
            ELSE measured END AS measured,
        int8range(start_s, start_s + window_s) * int8range(%(low)s, %(high)s) AS part
    FROM observations LEFT JOIN jsonb_to_recordset(%(twice)s::jsonb)
        AS twice (id bigint, whole int8multirange, heart int8multirange) ON id = assignment_id
    WHERE patient_id = %(id)s AND window_s IN ({SHORT_S}, {LONG_S})
      AND assignment_id = ANY(%(assignments)s::bigint[])
      AND start_s > %(low)s - {LONG_S} AND start_s + window_s > %(low)s AND start_s < %(high)s"""
_OF_THE_HEART = [m.name for m in (*SHARED, *ECG.metrics) if m.name != "respiratory_rate"]


@dataclass(frozen=True)
class Scope:
    """Which windows count. Both mappings are by assignment, and hold the time that another has."""

    patient_id: UUID
    span: Span
    assignment_ids: Sequence[int]
    repeated: Mapping[int, Spans] = field(default_factory=dict)
    """By a device of the same kind, so that nothing here counts."""
    outranked: Mapping[int, Spans] = field(default_factory=dict)
    """By a better view of the heart, so that only the rest counts."""

    @property
    def parameters(self) -> dict[str, object]:
        def ranges(own: Mapping[int, Spans], assignment_id: int) -> str:
            rows = own.get(assignment_id, spans.NONE).tolist()
            return "{" + ",".join(f"[{round(a)},{round(b)})" for a, b in rows) + "}"

        twice = [
            {
                "id": each,
                "whole": ranges(self.repeated, each),
                "heart": ranges(self.outranked, each),
            }
            for each in self.assignment_ids
        ]
        return {
            "id": self.patient_id,
            "low": math.floor(self.span.start_s),
            "high": math.ceil(self.span.end_s),
            "assignments": list(self.assignment_ids),
            "twice": as_json(twice),
            "heart": _OF_THE_HEART,
        }


def coverage(db: Session, scope: Scope) -> dict[int | None, Coverage]:
    """By assignment, and under None for all together. A 10 s window counts whole or not at all."""
    lead_off, out_of_bed, noisy = (
        f"coalesce((measured->'{name}')::float8, 0)"
        for name in ("lead_off_s", "out_of_bed_s", "unreadable_s")
    )
    off = f"{lead_off} + {out_of_bed}"
    conditions = {
        "received_s": "true",
        "worn_s": f"measured ? 'heart_rate' OR short AND {off} < {SHORT_S / 2}",
        "heart_rate_s": "measured ? 'heart_rate'",
        "analysed_s": f"short AND {off} + {noisy} < {SHORT_S / 2}",
    }
    runs = (f"range_agg(part) FILTER (WHERE {c}) AS {name}" for name, c in conditions.items())
    lengths = (
        f"(SELECT sum(upper(r) - lower(r)) FROM unnest({name}) r) AS {name}" for name in conditions
    )
    rows = sql(
        db,
        f"""SELECT assignment_id, {", ".join(lengths)} FROM (
            SELECT assignment_id, {", ".join(runs)} FROM ({_WINDOWS}) w
            WHERE short OR summary GROUP BY ROLLUP (assignment_id)) covered""",
        **scope.parameters,
    )
    return {
        row.assignment_id: Coverage(**{name: getattr(row, name) or 0 for name in conditions})
        for row in rows
    }


def measurements(
    db: Session, scope: Scope, metrics: Sequence[Metric]
) -> tuple[list[Spread], list[Total]]:
    """The metrics come from the registry, so their names are safe in SQL."""
    spread = [metric for metric in metrics if metric.rollup in ("mean", None)]
    summed = [metric for metric in metrics if metric.rollup == "sum"]
    columns = [
        f"sum((measured->'{m.name}')::float8) FILTER (WHERE short) AS total_{m.name}"
        for m in summed
    ]
    for metric in spread:
        value = f"(measured->'{metric.name}')::float8"
        # Five-minute windows made of raw signal only repeat their 10 s ones.
        source = "(short OR summary)" if metric.rollup else "NOT short"
        # A burst of raw signal inside a summary widens the range, but is not weighed twice.
        once = f"{source} AND NOT (short AND summarised ? '{metric.name}')"
        weighed = f"FILTER (WHERE {once} AND measured ? '{metric.name}')"
        columns += [
            f"sum({value} * length_s) {weighed} / sum(length_s) {weighed} AS mean_{metric.name}",
            f"min({value}) FILTER (WHERE {source}) AS low_{metric.name}",
            f"max({value}) FILTER (WHERE {source}) AS high_{metric.name}",
            f"sum(length_s) {weighed} AS seconds_{metric.name}",
        ]
    found = sql(
        db,
        f"""SELECT {", ".join(columns)} FROM (
            SELECT w.*, upper(part) - lower(part) AS length_s,
                coalesce(s.measured, '{{}}') summarised
            FROM ({_WINDOWS}) w LEFT JOIN (
                SELECT DISTINCT ON (1, 2) assignment_id, tick, measured FROM ({_WINDOWS}) w,
                    generate_series(start_s / {SHORT_S}, (start_s + {LONG_S} - 1) / {SHORT_S}) tick
                WHERE summary AND NOT artifact AND EXISTS (
                    SELECT FROM observations o WHERE o.patient_id = w.patient_id
                    AND o.window_s = {SHORT_S} AND o.start_s > w.start_s - {SHORT_S}
                    AND o.start_s < w.start_s + {LONG_S} OFFSET 0)
            ) s ON short AND s.assignment_id = w.assignment_id AND tick = start_s / {SHORT_S}
            WHERE NOT artifact OFFSET 0) counted""",
        **scope.parameters,
    )[0]._asdict()
    totals = [
        Total(metric=metric.name, total=total)
        for metric in summed
        if (total := found[f"total_{metric.name}"]) is not None
    ]
    spreads = [
        Spread(
            metric=metric.name,
            mean=round(mean, 2),
            low=round(found[f"low_{metric.name}"], 2),
            high=round(found[f"high_{metric.name}"], 2),
            measured_s=found[f"seconds_{metric.name}"],
        )
        for metric in spread
        if (mean := found[f"mean_{metric.name}"]) is not None
    ]
    return spreads, totals


def raw_spans(db: Session, scope: Scope) -> dict[int, Spans]:
    """By assignment, where raw signal was analysed, whether or not it is still stored."""
    return _spans(db, scope, "short")


def summarised(db: Session, scope: Scope) -> Spans:
    return spans.either(
        spans.NONE, *_spans(db, scope, "summary AND measured ? 'heart_rate'").values()
    )


def _spans(db: Session, scope: Scope, condition: str) -> dict[int, Spans]:
    rows = sql(
        db,
        f"""SELECT assignment_id,
            ARRAY(SELECT ARRAY[lower(r), upper(r)] FROM unnest(runs) r) AS runs
        FROM (SELECT assignment_id, range_agg(part) AS runs FROM ({_WINDOWS}) w
              WHERE {condition} GROUP BY 1) covered""",
        **scope.parameters,
    )
    return {row.assignment_id: spans.joined(row.runs) for row in rows}


def series(
    db: Session, scope: Scope, metrics: Sequence[Metric], *, coarse: bool
) -> dict[str, Series]:
    """Of the metrics that were measured. `coarse` takes five-minute windows alone."""
    columns = []
    for metric in metrics:
        source = "(short OR summary)" if metric.rollup and not coarse else "NOT short"
        row = f"ARRAY[start_s, window_s, (measured->'{metric.name}')::float8]"
        own = f"FILTER (WHERE {source} AND measured ? '{metric.name}')"
        columns.append(f"array_agg({row}) {own} AS {metric.name}")
    query = f"SELECT {', '.join(columns)} FROM ({_WINDOWS} OFFSET 0) w WHERE NOT artifact"
    found = {}
    for name, rows in binary_sql(db, query, **scope.parameters)[0]._asdict().items():
        if rows:
            table = np.array(rows).T
            found[name] = Series(*table[:, np.lexsort(table[::-1])])
    return found
