import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.models import URGENCY, Alarm
from app.api.fields import Span
from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import minutes, reading
from app.patients.models import Patient
from app.patients.schemas import Identity
from app.reports import figures
from app.reports.schemas import (
    AlarmCount,
    Burden,
    Coverage,
    DeviceReport,
    FindingCount,
    Report,
    Spread,
    Strip,
)
from app.rulesets.models import Match
from app.runtime import clock
from app.sensors.metrics import SHARED
from app.sensors.spec import SHORT_S

_FAULTS = ("lead_off", "unreadable")
_LEAD_IN_S = 2


def of(db: Session, patient_id: UUID, asked: Span) -> Report:
    # What is yet to come is not time in which the device went unworn.
    end_s = math.ceil(max(asked.start_s, min(asked.end_s, time.time())))
    span = Span(math.floor(asked.start_s), end_s)
    covered = figures.coverage(db, patient_id, span)
    worn = [
        assignment
        for assignment in assignments.of_patient(db, patient_id)
        if assignment.id in covered
    ]
    metrics = dict.fromkeys(
        [*SHARED, *(m for assignment in worn for m in assignment.sensor.metrics)]
    )
    spreads, totals = figures.measurements(db, patient_id, span, list(metrics))
    devices = [
        DeviceReport(
            device_id=assignment.device_id,
            label=assignment.sensor.label,
            uploaded=assignment.uploaded,
            coverage=covered[assignment.id],
            episodes=_burdens(db, assignment, span, covered[assignment.id]),
        )
        for assignment in worn
    ]
    # Only an ECG is read from a strip; the other sensors have views of their own.
    shown = {s: d for s, d in zip(worn, devices, strict=True) if s.inputs[0].name == "ecg"}
    return Report(
        patient=Identity.model_validate(db.get_one(Patient, patient_id)),
        start=clock.at(span.start_s),
        end=clock.at(span.end_s),
        coverage=covered.get(None, figures.NOTHING),
        spreads=spreads,
        totals=totals,
        devices=devices,
        alarms=_alarms(db, patient_id, span),
        findings=_findings(db, patient_id, span),
        strips=[
            *(strip for s, device in shown.items() for strip in _episode_strips(db, s, device)),
            *_rate_strips(db, patient_id, span, list(shown), spreads),
        ],
    )


def _burdens(db: Session, assignment: Assignment, span: Span, covered: Coverage) -> list[Burden]:
    by_kind: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for mark in reading.episode_marks(db, assignment, span):
        start_s, end_s = max(mark.start_s, span.start_s), min(mark.end_s, span.end_s)
        by_kind[mark.kind].append((end_s - start_s, start_s))
    burdens = []
    for kind, episodes in by_kind.items():
        total_s = sum(length_s for length_s, _ in episodes)
        longest_s, start_s = max(episodes)
        whole_s = covered.received_s if kind in _FAULTS else covered.analysed_s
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
    return sorted(burdens, key=lambda burden: (burden.kind in _FAULTS, -burden.total_s))


def _episode_strips(db: Session, assignment: Assignment, device: DeviceReport) -> Iterator[Strip]:
    for burden in device.episodes:
        start_s = math.floor(burden.longest_start.timestamp()) - _LEAD_IN_S
        held = minutes.held_runs(db, [(assignment, start_s, start_s + SHORT_S)])[0]
        if held and burden.kind not in _FAULTS:
            start = clock.at(max(start_s, held[0][0]))
            yield Strip(shows=burden.kind, device_id=assignment.device_id, start=start)


def _rate_strips(
    db: Session, patient_id: UUID, span: Span, worn: Sequence[Assignment], spreads: Sequence[Spread]
) -> Iterator[Strip]:
    rate = next((spread for spread in spreads if spread.metric == "heart_rate"), None)
    if rate is None or not worn:
        return
    devices = {assignment.id: assignment.device_id for assignment in worn}
    seen = set()
    for shows, bpm in (("typical", rate.mean), ("slowest", rate.low), ("fastest", rate.high)):
        found = figures.nearest_heart_rate(db, patient_id, span, list(devices), bpm)
        if found and found not in seen:
            seen.add(found)
            assignment_id, start_s, measured = found
            yield Strip(
                shows=shows,
                device_id=devices[assignment_id],
                start=clock.at(start_s),
                heart_rate=round(measured, 1),
            )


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
