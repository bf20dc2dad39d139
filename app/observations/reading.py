"""Stored results as people ask for them."""

import math
from collections.abc import Callable, Sequence
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session, aliased

from app.api.errors import Invalid, NotFound
from app.api.fields import Span
from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import annotations, disputes, leads, minutes
from app.observations.models import Observation
from app.observations.schemas import EpisodeMark, EpisodeOut, Extent, InputSignal, SignalOut
from app.runtime import clock
from app.runtime.database import sql
from app.sensors.recording import JOIN_S
from app.sensors.registry import METRICS
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S

WINDOW_ORDER = (Observation.start_s, Observation.window_s, Observation.assignment_id)


def within(patient_id: UUID, span: Span, window_s: int | None) -> sa.ColumnElement[bool]:
    if window_s not in (None, SHORT_S, LONG_S):
        raise Invalid(f"window_s: windows are {SHORT_S} or {LONG_S} s long")
    return sa.and_(
        Observation.patient_id == patient_id,
        Observation.window_s.in_([window_s] if window_s else [SHORT_S, LONG_S]),
        Observation.start_s >= math.ceil(span.start_s),
        Observation.start_s < math.ceil(span.end_s),
    )


def values(
    patient_id: UUID, metric: str, span: Span, window_s: int | None
) -> sa.Select[int, float]:
    """Starts and values. With no length given, each moment counts once: by its five-minute
    window if that measured the metric, and else by its 10 s window."""
    if metric not in METRICS:
        raise Invalid(f"metric: there is no {metric}; use {', '.join(METRICS)}")
    query = sa.select(Observation.start_s, Observation.measured[metric].as_float()).where(
        within(patient_id, span, window_s), Observation.measured.has_key(metric)
    )
    if window_s is not None:
        return query
    long = aliased(Observation)
    covering = sa.select(1).where(
        long.patient_id == patient_id,
        long.window_s == LONG_S,
        long.start_s > Observation.start_s - LONG_S,
        long.start_s < Observation.start_s + SHORT_S,
        long.assignment_id == Observation.assignment_id,
        long.measured.has_key(metric),
    )
    return query.where((Observation.window_s == LONG_S) | ~covering.offset(0).exists())


def extent(db: Session, patient_id: UUID) -> Extent:
    (row,) = sql(
        db,
        f"""SELECT min(start_s) AS first, max(start_s) + {LONG_S} AS last, (
            SELECT max(start_s) + {SHORT_S} FROM observations
            WHERE patient_id = %(id)s AND window_s = {SHORT_S}) AS last_raw
        FROM observations WHERE patient_id = %(id)s AND window_s = {LONG_S}""",
        id=patient_id,
    )
    return Extent(**{name: at_s and clock.at(at_s) for name, at_s in row._asdict().items()})


def episode_marks(
    db: Session, assignment: Assignment, span: Span, join_s: float = JOIN_S
) -> list[EpisodeMark]:
    """Episodes that overlap the span, as far as they lie in its minutes, in order of start."""
    rows = sql(
        db,
        f"""WITH piece AS (
            SELECT e->>0 AS kind, start_s + (e->1)::float8 AS a, start_s + (e->2)::float8 AS b,
                engine_version
            FROM analysed_minutes, jsonb_array_elements(episodes) e
            WHERE assignment_id = %(assignment)s AND episodes IS NOT NULL
              AND start_s > %(low)s - {BLOCK_S} AND start_s < %(high)s
        ), spaced AS (
            SELECT *, coalesce(a - lag(b) OVER (PARTITION BY kind ORDER BY a), 'infinity') AS gap
            FROM piece
        ), numbered AS (
            SELECT *, count(*) FILTER (WHERE gap > %(join)s) OVER (PARTITION BY kind ORDER BY a) n
            FROM spaced)
        SELECT kind, min(a) AS start_s, max(b) AS end_s, min(engine_version) AS engine_version,
            count(*) FILTER (WHERE gap > {JOIN_S}) AS count FROM numbered
        GROUP BY kind, n HAVING max(b) > %(low)s AND min(a) < %(high)s ORDER BY 2, 1""",
        assignment=assignment.id,
        low=math.floor(span.start_s),
        high=math.ceil(span.end_s),
        join=float(max(join_s, JOIN_S)),
    )
    return [EpisodeMark(**row._asdict()) for row in rows]


def episodes(
    db: Session,
    worn: Sequence[Assignment],
    span: Span,
    marks: Callable[[Session, Assignment, Span], list[EpisodeMark]] = episode_marks,
) -> list[EpisodeOut]:
    found = [
        EpisodeOut(
            kind=m.kind,
            start=clock.at(m.start_s),
            end=clock.at(m.end_s),
            device_id=s.device_id,
            engine_version=m.engine_version,
            status=m.status,
        )
        for s in worn
        for m in marks(db, s, span)
    ]
    return sorted(found, key=episode_order)


def episode_order(episode: EpisodeOut) -> tuple[float, str, str]:
    return episode.start.timestamp(), episode.kind, str(episode.device_id)


def best_assignment(
    db: Session, patient_id: UUID, device_id: UUID | None, span: Span
) -> Assignment:
    """Of the patient's devices, the one that holds most of the span."""
    worn = assignments.of_patient(db, patient_id, device_id)
    if not worn:
        raise NotFound("this patient has had no such device" if device_id else "no device yet")
    low, high = math.floor(span.start_s), math.ceil(span.end_s)
    runs = minutes.held_runs(db, [(assignment, low, high) for assignment in worn])
    held = {
        assignment: sum(b - a for a, b in own) for assignment, own in zip(worn, runs, strict=True)
    }
    return max(worn, key=lambda s: (held[s], s.since_s < high and low < s.until_s, not s.uploaded))


def signal(db: Session, assignment: Assignment, span: Span, disputed: bool = False) -> SignalOut:
    """The whole seconds that enclose the span. Disputed samples come with no results."""
    low, high = math.floor(span.start_s), math.ceil(span.end_s)
    wanted = (assignment, low, high)
    held = disputes.other_version(db, wanted) if disputed else minutes.load(db, [wanted])[0]
    traces, annotated = (
        held.traces(low, high),
        {} if disputed else annotations.load(db, [wanted])[0],
    )
    beats, breaths = annotations.beats_of(annotated), annotations.breaths_of(annotated)
    first, last = np.searchsorted(beats.times_s, (low, high))
    return SignalOut(
        device_id=assignment.device_id,
        kind=assignment.kind,
        start=clock.at(low),
        end=clock.at(high),
        inputs=[
            # NaN is written to JSON as null.
            InputSignal.model_construct(
                name=spec.name,
                label=spec.label,
                unit=spec.unit,
                sample_rate_hz=spec.rate_hz,
                channels=list(spec.channels),
                samples=traces[spec.name].x.round(6).tolist(),
            )
            for spec in assignment.inputs
        ],
        beats_s=(beats.times_s[first:last] - low).round(4).tolist(),
        beat_labels=beats.labels[first:last],
        machine_labels=beats.labels[first:last],
        leads=[] if disputed else leads.signals(db, wanted),
        breaths_s=(breaths[(breaths >= low) & (breaths < high)] - low).round(3).tolist(),
        episodes=[] if disputed else episodes(db, [assignment], Span(low, high)),
        engine_version=min((each.engine_version for each in annotated.values()), default=None),
    )
