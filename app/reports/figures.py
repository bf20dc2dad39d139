"""Sums over a period's windows, in SQL."""

import math
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy.orm import Session

from app.api.fields import Span
from app.reports.schemas import Coverage, Spread, Total
from app.runtime.database import sql
from app.sensors.spec import LONG_S, SHORT_S, Metric

NOTHING = Coverage(received_s=0, worn_s=0, heart_rate_s=0, analysed_s=0)

# Each window that overlaps the period, with the part of it that lies inside.
_WINDOWS = f"""SELECT *, window_s = {SHORT_S} AS short, source = 'summary' AS summary,
        int8range(start_s, start_s + window_s) * int8range(%(low)s, %(high)s) AS part
    FROM observations WHERE patient_id = %(id)s AND window_s IN ({SHORT_S}, {LONG_S})
      AND start_s > %(low)s - {LONG_S} AND start_s + window_s > %(low)s AND start_s < %(high)s"""


def _within(patient_id: UUID, span: Span) -> dict[str, object]:
    return {"id": patient_id, "low": math.floor(span.start_s), "high": math.ceil(span.end_s)}


def coverage(db: Session, patient_id: UUID, span: Span) -> dict[int | None, Coverage]:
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
        **_within(patient_id, span),
    )
    return {
        row.assignment_id: Coverage(**{name: getattr(row, name) or 0 for name in conditions})
        for row in rows
    }


def measurements(
    db: Session, patient_id: UUID, span: Span, metrics: Sequence[Metric]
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
        **_within(patient_id, span),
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


def nearest_heart_rate(
    db: Session, patient_id: UUID, span: Span, assignment_ids: Sequence[int], bpm: float
) -> tuple[int, int, float] | None:
    """The assignment, start and rate of the 10 s window nearest to `bpm` whose signal is held."""
    rows = sql(
        db,
        f"""SELECT assignment_id, start_s, (measured->'heart_rate')::float8 AS bpm
        FROM ({_WINDOWS}) w
        WHERE short AND NOT artifact AND NOT partial AND measured ? 'heart_rate'
          AND assignment_id = ANY(%(assignments)s::bigint[]) AND EXISTS (
            SELECT FROM signal_minutes m
            WHERE m.assignment_id = w.assignment_id AND m.start_s = w.start_s / 60 * 60)
        ORDER BY round(abs((measured->'heart_rate')::float8 - %(bpm)s)::numeric, 1),
            quality DESC NULLS LAST, start_s LIMIT 1""",
        **_within(patient_id, span),
        assignments=list(assignment_ids),
        bpm=bpm,
    )
    return (rows[0].assignment_id, rows[0].start_s, rows[0].bpm) if rows else None
