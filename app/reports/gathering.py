"""A period's stored results, as the material of a report."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from uuid import UUID
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import overlap, spans
from app.corrections.record import Episode, Record
from app.corrections.spans import Spans
from app.devices import assignments
from app.devices.assignments import Assignment
from app.reporting.clock import DAY_S, Clock
from app.reporting.material import Material, tracked
from app.reports import sums
from app.reports.schemas import Coverage
from app.review import periods, records, strips
from app.review.periods import Made, Period, Source
from app.sensors.metrics import SHARED
from app.sensors.spec import Metric
from app.uploads.models import Upload

_MOST_BEATS_S = 32 * DAY_S
"""Three million beats, which take about 100 MB."""


@dataclass(frozen=True)
class Subject:
    """What a report is about."""

    patient_id: UUID
    span: Span
    timezone: str = "UTC"
    device_id: UUID | None = None


@dataclass(frozen=True)
class Gathered:
    material: Material
    period: Period
    scope: sums.Scope
    worn: Sequence[Assignment]
    """Those with data in the period."""
    coverage: dict[int | None, Coverage]
    metrics: Sequence[Metric]
    ecg_sources: Sequence[Source]
    episodes: dict[int, list[Episode]]
    """Each assignment's own, as corrected."""


def until_now(asked: Span) -> Span:
    """In whole seconds. What is yet to come is not time in which the device went unworn."""
    end_s = math.ceil(max(asked.start_s, min(asked.end_s, time.time())))
    return Span(math.floor(asked.start_s), end_s)


def scope_of(db: Session, subject: Subject) -> sums.Scope:
    worn = assignments.of_patient(db, subject.patient_id, subject.device_id)
    return sums.Scope(subject.patient_id, subject.span, [each.id for each in worn])


def gather(db: Session, subject: Subject) -> Gathered:
    span, scope = subject.span, scope_of(db, subject)
    coverage = sums.coverage(db, scope)
    worn = [each for each in assignments.of_patient(db, subject.patient_id) if each.id in coverage]
    raw = sums.raw_spans(db, scope)
    episodes = {each.id: _episodes(db, each, span) for each in worn}
    too_long = coverage.get(None, sums.NOTHING).analysed_s > _MOST_BEATS_S
    if too_long:
        period = _without_beats(db, subject, raw, episodes)
    else:
        period = periods.read(db, subject.patient_id, span, subject.device_id)

    # An uploaded list of intervals has no frames, so it put no parcels in the inbox.
    of_lists = sa.select(Upload.device_id).filter_by(patient_id=subject.patient_id, parcels=0)
    lists = set(db.scalars(of_lists))
    hearts = {
        source.assignment.id: source
        for source in period.sources
        if periods.has_ecg(source.assignment) or source.assignment.sensor.sends_intervals
    }
    ecg_sources = [
        source
        for source in hearts.values()
        if periods.has_ecg(source.assignment) and source.assignment.device_id not in lists
    ]
    counted = {key: source.counted for key, source in hearts.items()}
    others = [each for each in worn if each.id not in hearts]
    for each in others:
        counted[each.id] = spans.less(raw.get(each.id, spans.NONE), _alike(each, worn, counted))
    record = _of_the_heart(period.record, hearts)
    scope = replace(
        scope,
        repeated={each.id: _alike(each, worn, counted) for each in worn},
        outranked={
            each.id: spans.less(record.held, counted[each.id])
            if each.id in hearts
            else record.analysed
            for each in worn
        },
    )
    metrics = list(dict.fromkeys([*SHARED, *(m for each in worn for m in each.sensor.metrics)]))
    material = Material(
        Clock(span.start_s, span.end_s, ZoneInfo(subject.timezone)),
        record,
        spans.either(spans.NONE, *(source.counted for source in ecg_sources)),
        sums.series(db, scope, tracked(metrics), coarse=too_long),
        spans.either(spans.NONE, *(counted[each.id] for each in others)),
        [
            episode
            for each in others
            for episode in episodes[each.id]
            if not spans.inside((episode.start_s + episode.end_s) / 2, scope.repeated[each.id])
        ],
        sums.summarised(db, scope),
        outdated=any(1 in each.engine_versions and len(each.counted) for each in ecg_sources),
        beats_left_out=too_long,
    )
    return Gathered(material, period, scope, worn, coverage, metrics, ecg_sources, episodes)


def _episodes(db: Session, assignment: Assignment, span: Span) -> list[Episode]:
    return [
        Episode(
            mark.kind,
            max(mark.start_s, span.start_s),
            min(mark.end_s, span.end_s),
            mark.status,  # type: ignore[arg-type]
            assignment.id,
        )
        for mark in strips.marks(db, assignment, span)
    ]


def _alike(own: Assignment, worn: Sequence[Assignment], counted: dict[int, Spans]) -> Spans:
    """The time that other devices of its kind count for."""
    alike = (each.id for each in worn if each.kind == own.kind and each.id != own.id)
    return spans.either(spans.NONE, *(counted.get(key, spans.NONE) for key in alike))


def _of_the_heart(record: Record, hearts: dict[int, Source]) -> Record:
    """Without the pulses that other sensors time, which say nothing of rhythm."""
    own = spans.either(spans.NONE, *(source.counted for source in hearts.values()))
    foreign = spans.less(record.held, own)
    return replace(
        record.only(~spans.inside(record.times_s, foreign)),
        episodes=[episode for episode in record.episodes if episode.source in hearts],
        held=spans.both(record.held, own),
        analysed=spans.both(record.analysed, own),
    )


def _without_beats(
    db: Session, subject: Subject, raw: dict[int, Spans], episodes: dict[int, list[Episode]]
) -> Period:
    """As `periods.read`, from episodes and windows alone."""
    span = subject.span
    revision = periods.revision(db, subject.patient_id)
    stored = periods.stored(db, subject.patient_id, span, subject.device_id)
    ranked = [each.assignment for each in stored if each.assignment.id in raw]
    own = [
        replace(Record.of((), "", (), episodes[each.id], raw[each.id]), episodes=episodes[each.id])
        for each in ranked
    ]
    counted = overlap.shares(own)
    versions = {each.assignment.id: each.engine_versions for each in stored}
    return Period(
        overlap.merge(own, counted),
        [
            Source(
                each, share, spans.length_s(spans.less(record.held, share)), None, versions[each.id]
            )
            for each, record, share in zip(ranked, own, counted, strict=True)
        ],
        [
            Made(c.id, c.action, c.made_by, c.made_at)
            for c in db.scalars(records.standing(ranked, span))
        ],
        revision,
        sorted({version for each in stored for version in each.engine_versions}),
        reanalysing=False,
    )
