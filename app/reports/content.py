"""What a report says: the same content goes out as JSON and is laid out as a document."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.models import URGENCY, Alarm
from app.api.fields import Span
from app.corrections.record import FAULTS, Episode
from app.devices.assignments import Assignment
from app.patients.models import Note, Patient
from app.patients.schemas import Identity
from app.reporting import findings
from app.reporting.strips import Choice
from app.reporting.words import duration
from app.reports import gathering, strips, sums
from app.reports.gathering import Gathered, Subject
from app.reports.schemas import (
    AlarmCount,
    Burden,
    Content,
    Corrections,
    Coverage,
    DeviceReport,
    FindingCount,
    NoteLine,
    Report,
    Strip,
)
from app.rulesets.models import Match
from app.runtime import clock
from app.uploads.models import Upload


@dataclass(frozen=True)
class Compiled:
    content: Content
    found: Gathered


def report(db: Session, subject: Subject) -> Report:
    return _report(db, subject, gathering.gather(db, subject))[0]


def compile_content(
    db: Session,
    subject: Subject,
    picked: Sequence[Mapping[str, Any]] = (),
    left_out: Sequence[str] = (),
) -> Compiled:
    found = gathering.gather(db, subject)
    figures, suggested = _report(db, subject, found)
    shown = [*strips.picked(found, picked), *(s for s in suggested if s[0].id not in left_out)]
    content = Content(
        **dict(figures),
        timezone=subject.timezone,
        sources=list(dict.fromkeys(_sources(db, found))),
        notes=_notes(db, subject.patient_id, subject.span),
        ecg_strips=[strips.load(db, found, *each) for each in shown],
    )
    content.fingerprint = hashlib.sha256(content.model_dump_json().encode()).hexdigest()
    return Compiled(content, found)


def _report(
    db: Session, subject: Subject, found: Gathered
) -> tuple[Report, list[tuple[Choice, Assignment]]]:
    patient_id, span, made = subject.patient_id, subject.span, found.period.corrections
    holter = findings.assess(found.material)
    holter = replace(holter, limits=[*_overlaps(found), *holter.limits])
    spreads, totals = sums.measurements(db, found.scope, found.metrics)
    suggested = strips.suggested(db, found, holter.figures)
    return Report(
        patient=Identity.model_validate(db.get_one(Patient, patient_id)),
        start=clock.at(span.start_s),
        end=clock.at(span.end_s),
        coverage=found.coverage.get(None, sums.NOTHING),
        spreads=spreads,
        totals=totals,
        devices=[
            DeviceReport(
                device_id=each.device_id,
                label=each.sensor.label,
                uploaded=each.uploaded,
                coverage=found.coverage[each.id],
                episodes=_burdens(found.episodes[each.id], found.coverage[each.id]),
            )
            for each in found.worn
        ],
        alarms=_alarms(db, patient_id, span),
        findings=_findings(db, patient_id, span),
        strips=[
            Strip(
                shows=choice.id,
                device_id=assignment.device_id,
                start=clock.at(choice.start_s),
                heart_rate=choice.heart_rate,
            )
            for choice, assignment in suggested
        ],
        holter=holter,
        corrections=Corrections(
            count=len(made),
            by=sorted({each.by for each in made}),
            last_at=max((each.at for each in made), default=None),
        ),
    ), suggested


def _overlaps(found: Gathered) -> list[str]:
    if not (twice_s := sum(source.left_out_s for source in found.period.sources)):
        return []
    return [
        f"Devices overlap: {duration(twice_s)} of signal is left out, so that no beat counts twice."
    ]


def _sources(db: Session, found: Gathered) -> Iterator[str]:
    leads = {source.assignment.id: source.lead for source in found.period.sources}
    for each in found.worn:
        name = db.scalar(sa.select(Upload.name).filter_by(device_id=each.device_id))
        lead = leads.get(each.id)
        yield (name or each.sensor.label) + (f", lead {lead}" if lead else "")


def _burdens(own: Sequence[Episode], covered: Coverage) -> list[Burden]:
    by_kind: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for episode in own:
        by_kind[episode.kind].append((episode.end_s - episode.start_s, episode.start_s))
    burdens = []
    for kind, episodes in by_kind.items():
        total_s = sum(length_s for length_s, _ in episodes)
        longest_s, start_s = max(episodes)
        whole_s = covered.received_s if kind in FAULTS else covered.analysed_s
        burdens.append(
            Burden(
                kind=kind,
                count=len(episodes),
                total_s=round(total_s, 1),
                longest_s=round(longest_s, 1),
                longest_start=clock.at(start_s),
                # An episode can bridge a noisy window, which the analysed time leaves out.
                percent=round(min(100, 100 * total_s / whole_s), 2) if whole_s else None,
            )
        )
    return sorted(burdens, key=lambda burden: (burden.kind in FAULTS, -burden.total_s))


def _alarms(db: Session, patient_id: UUID, span: Span) -> list[AlarmCount]:
    query = (
        sa.select(
            Alarm.title,
            Alarm.priority,
            sa.func.count().label("count"),
            sa.func.count().filter(Alarm.verdict.is_(True)).label("marked_true"),
            sa.func.count().filter(Alarm.verdict.is_(False)).label("marked_false"),
        )
        .where(
            Alarm.patient_id == patient_id,
            Alarm.onset < clock.at(span.end_s),
            Alarm.active | (Alarm.ended_at >= clock.at(span.start_s)),
        )
        .group_by(Alarm.title, Alarm.priority)
    )
    counts = [AlarmCount.model_validate(row) for row in db.execute(query).mappings()]
    return sorted(counts, key=lambda each: (-URGENCY[each.priority], -each.count, each.title))


def _findings(db: Session, patient_id: UUID, span: Span) -> list[FindingCount]:
    query = (
        sa.select(Match.pattern, sa.func.count().label("windows"))
        .where(
            Match.patient_id == patient_id,
            Match.fired & Match.actions.contains(["finding"]),
            Match.start_s >= int(span.start_s),
            Match.start_s < int(span.end_s),
        )
        .group_by(Match.pattern)
        .order_by(Match.pattern)
    )
    return [FindingCount.model_validate(row) for row in db.execute(query).mappings()]


def _notes(db: Session, patient_id: UUID, span: Span) -> list[NoteLine]:
    query = sa.select(Note).where(
        Note.patient_id == patient_id,
        Note.time >= clock.at(span.start_s),
        Note.time < clock.at(span.end_s),
    )
    return [
        NoteLine.model_validate(note) for note in db.scalars(query.order_by(Note.time, Note.id))
    ]
