"""A patient's period at a glance. Thinning keeps each step's lowest and highest value."""

import math
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from uuid import UUID

from sqlalchemy.orm import Session

from app.api.fields import Span
from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import minutes, reading
from app.observations.schemas import Mark, Timeline, Track
from app.runtime.database import Row, sql
from app.sensors.metrics import SHARED
from app.sensors.registry import METRICS
from app.sensors.rollup import NO_HRV_IN
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S

_FINE_UP_TO_S = 6 * 3600
"""Longer periods are drawn from five-minute windows, which carry their 10 s extremes."""
_DRIFT_S = 30


def of(
    db: Session,
    patient_id: UUID,
    span: Span,
    points: int,
    metrics: Sequence[str] = (),
    marks: Callable[[Session, Assignment, Span, float], Sequence[Mark]] = reading.episode_marks,
) -> Timeline:
    """`metrics` are known names; none means the usual tracks of the patient's sensors."""
    worn = assignments.of_patient(db, patient_id)
    usual = [*SHARED, *(metric for assignment in worn for metric in assignment.sensor.metrics)]
    names = list(dict.fromkeys(metrics or [metric.name for metric in usual if metric.track]))
    low, high = math.floor(span.start_s), math.ceil(span.end_s)
    unit_s = SHORT_S if high - low <= _FINE_UP_TO_S else LONG_S
    step_s = max(1, math.ceil((high - low) / points / unit_s)) * unit_s

    long = _buckets(db, patient_id, LONG_S, low, high, step_s, names)
    short = _buckets(db, patient_id, SHORT_S, low, high, step_s, names) if unit_s == SHORT_S else []
    tracks = [_track(name, index, short, long, step_s) for index, name in enumerate(names)]
    # Within a short period, a five-minute window made of raw signal claims only what is held.
    received = _joined(
        (row.start_s, row.end_s) for row in (*short, *(r for r in long if r.summary or not short))
    )
    edges = [low, *(min(max(edge, low), high) for run in received for edge in run), high]
    return Timeline(
        start_s=low,
        end_s=high,
        step_s=step_s,
        tracks=[track for track in tracks if track.times_s],
        episodes=[m for s in worn for m in marks(db, s, span, step_s / 2)],
        findings=_findings(db, patient_id, low, high, step_s),
        no_hrv=[
            Mark(kind=kind, start_s=start_s, end_s=end_s)
            for kind, reason in NO_HRV_IN.items()
            for start_s, end_s in _joined((r.start_s, r.end_s) for r in long if r.no_hrv == reason)
        ],
        artifacts=_joined((row.start_s, row.end_s) for row in (*short, *long) if row.artifact),
        gaps=[(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a > SHORT_S],
        raw=_joined(_raw(db, worn, low, high, step_s), slack_s=0),
    )


def _buckets(
    db: Session, patient_id: UUID, window_s: int, low: int, high: int, step_s: int, names: list[str]
) -> list[Row]:
    """A row for each step, with `mean_N`, `low_N` and `high_N` for the metric at position N."""
    inner, outer = [], []
    for i, name in enumerate(names):
        key = METRICS[name].name  # From the registry, so it is safe in SQL.
        inner.append(f"(measured->'{key}')::numeric AS v{i}")
        least = most = f"v{i}"
        if window_s == LONG_S and METRICS[name].rollup in ("mean", "max"):
            inner.append(f"detail->'{key}' AS e{i}")
            least, most = f"least(v{i}, (e{i}->0)::numeric)", f"greatest(v{i}, (e{i}->1)::numeric)"
        # Postgres turns JSON numbers into floats by way of text, so that is left for the results.
        outer.append(f"avg(v{i})::float8 AS mean_{i}, min({least})::float8 AS low_{i}")
        outer.append(f"max({most})::float8 AS high_{i}")
    return sql(
        db,
        f"""SELECT min(start_s) AS start_s, max(start_s) + {window_s} AS end_s,
            bool_or(artifact) AS artifact, bool_or(source = 'summary') AS summary,
            min(reason) FILTER (WHERE reason = ANY(%(no_hrv)s)) AS no_hrv,
            {", ".join(outer)}
        FROM (SELECT start_s, artifact, source, reason, {", ".join(inner)} FROM observations
              WHERE patient_id = %(id)s AND window_s = {window_s}
                AND start_s > %(low)s - {window_s} AND start_s < %(high)s OFFSET 0) o
        GROUP BY o.start_s / %(step)s ORDER BY 1""",
        id=patient_id,
        low=low,
        high=high,
        step=step_s,
        no_hrv=list(NO_HRV_IN.values()),
    )


def _track(name: str, index: int, short: list[Row], long: list[Row], step_s: int) -> Track:
    mean, low, high = (attrgetter(f"{column}_{index}") for column in ("mean", "low", "high"))
    if short and METRICS[name].rollup:
        # Where there are 10 s values, their five-minute mean would only draw over them.
        fine = [row for row in short if mean(row) is not None]
        starts = {row.start_s // SHORT_S for row in fine}
        long = [
            row
            for row in long
            if row.summary and row.start_s // SHORT_S not in starts and mean(row) is not None
        ]
        rows = sorted([*fine, *long], key=lambda row: row.start_s)
    else:
        rows = [row for row in long if low(row) is not None]
    track = Track(metric=name, times_s=[], values=[], lows=[], highs=[])
    reach_s = None
    for row in rows:
        if reach_s is not None and row.start_s - reach_s > max(step_s, _DRIFT_S):
            _add(track, reach_s, (None, None, None))
        _add(track, row.start_s, (mean(row), low(row), high(row)))
        reach_s = max(reach_s or 0, row.end_s)
    return track


def _add(track: Track, time_s: int, numbers: Sequence[float | None]) -> None:
    track.times_s.append(time_s)
    for column, number in zip((track.values, track.lows, track.highs), numbers, strict=True):
        column.append(None if number is None else round(number, 2))


def _findings(db: Session, patient_id: UUID, low: int, high: int, step_s: int) -> list[Mark]:
    rows = sql(
        db,
        f"""SELECT pattern AS kind, min(start_s) AS start_s, max(start_s + window_s) AS end_s,
            count(*) AS count FROM matches m
        WHERE patient_id = %(id)s AND start_s > %(low)s - {LONG_S} AND start_s < %(high)s
          AND start_s + window_s > %(low)s AND fired AND actions ? 'finding'
        GROUP BY pattern, m.start_s / %(step)s ORDER BY 2""",
        id=patient_id,
        low=low,
        high=high,
        step=step_s,
    )
    return [Mark(**row._asdict()) for row in rows]


def _raw(
    db: Session, worn: Sequence[Assignment], low: int, high: int, step_s: int
) -> Iterable[tuple[int, int]]:
    if step_s < LONG_S:
        runs = minutes.held_runs(db, [(assignment, low, high) for assignment in worn])
        return (run for own in runs for run in own)
    # Two index probes for each step, however many minutes it holds.
    rows = sql(
        db,
        f"""SELECT m.* FROM unnest(%(assignments)s::bigint[]) s,
        generate_series(%(low)s::bigint, %(high)s::bigint, %(step)s::bigint) b, LATERAL (
            SELECT min(start_s) AS first_s, max(start_s) + {BLOCK_S} AS end_s FROM signal_minutes
            WHERE assignment_id = s AND start_s >= b AND start_s < b + %(step)s) m
        WHERE m.first_s IS NOT NULL""",
        assignments=[assignment.id for assignment in worn],
        low=minutes.floor_minute(low),
        high=high,
        step=step_s,
    )
    return ((row.first_s, row.end_s) for row in rows)


def _joined(spans: Iterable[tuple[int, int]], slack_s: int = SHORT_S // 2) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for low, high in sorted(spans):
        if runs and low <= runs[-1][1] + slack_s:
            runs[-1] = (runs[-1][0], max(runs[-1][1], high))
        else:
            runs.append((low, high))
    return runs
