"""A period as the review page shows it."""

import math
from collections.abc import Sequence
from typing import get_args
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import spans
from app.corrections.correction import Kind, Symbol
from app.corrections.record import FAULTS, Record
from app.devices.assignments import Assignment
from app.devices.models import Device
from app.observations import leads, minutes
from app.observations.models import Lead
from app.reporting import variability
from app.review import periods, reanalyses
from app.review.periods import Period, Source
from app.review.schemas import BeatsOut, LeadOut, ReviewedEpisode, ReviewOut, Snippets, SourceOut
from app.runtime import clock
from app.uploads.models import Upload

_ORDER = (*get_args(Kind), *FAULTS)
_HRV = ("avnn", "sdnn", "rmssd", "pnn50")
_CLEARLY_CLEANER = 0.05
"""A lead is pointed out if this much more of it can be read."""


def of(db: Session, patient_id: UUID, span: Span, device_id: UUID | None) -> ReviewOut:
    from app.signals import hrv

    period = periods.read(db, patient_id, span, device_id)
    record = period.record
    first_s = math.floor(min([*record.held[:1, 0], *record.times_s[:1]], default=0))
    nn_ms, _ = variability.of_sinus(record.times_s, record.nn_ms, record.episodes, first_s)
    measured = hrv.time_domain(record.times_s, nn_ms)
    values = {name: getattr(measured, name) for name in _HRV}
    start, end = (clock.at(record.held.flat[n]) if len(record.held) else None for n in (0, -1))
    return ReviewOut(
        revision=period.revision,
        start=start,
        end=end,
        held_s=round(spans.length_s(record.held), 1),
        analysed_s=round(spans.length_s(record.analysed), 1),
        beats={label: int((record.labels == label).sum()) for label in get_args(Symbol)},
        hrv={name: value and round(value, 1) for name, value in values.items()},
        episodes=_episodes(period),
        sources=[_source(db, source) for source in period.sources],
        corrections=len(period.corrections),
        reanalysis=reanalyses.latest(db, patient_id, span, device_id),
    )


def beats(record: Record, revision: int) -> BeatsOut:
    start_s = math.floor(record.times_s[0]) if len(record.times_s) else 0
    return BeatsOut.model_construct(
        revision=revision,
        start_s=start_s,
        times_ms=np.rint(1000 * (record.times_s - start_s)).astype(int).tolist(),
        labels="".join(record.labels.tolist()),
        machine_labels="".join(record.machine_labels.tolist()),
        rr_ms=np.rint(1000 * np.nan_to_num(record.rr_s)).astype(int).tolist(),
    )


def snippets(
    db: Session, assignment: Assignment, starts_s: Sequence[float], length_s: float, points: int
) -> Snippets:
    """The first channel from each start. Thinned, a step keeps its sample that strays most."""
    spec = assignment.inputs[0]
    every = max(1, math.ceil(length_s * spec.rate_hz / points))
    count = math.ceil(length_s * spec.rate_hz / every)
    wanted = [(assignment, math.floor(at_s), math.ceil(at_s + length_s) + 1) for at_s in starts_s]
    rows = []
    for at_s, signal in zip(starts_s, minutes.load(db, wanted), strict=True):
        first = minutes.index_at(math.floor(at_s), spec.rate_hz, round(at_s % 1 * 1e6))
        x = minutes.in_units(signal.between(0, first, first + count * every), spec)[0]
        level = np.median(x[np.isfinite(x)]) if np.isfinite(x).any() else 0
        steps = (x - level).reshape(count, every)
        rows.append(steps[np.arange(count), np.abs(steps).argmax(axis=1)].round(3).tolist())
    return Snippets.model_construct(step_s=every / spec.rate_hz, samples=rows)


def _episodes(period: Period) -> list[ReviewedEpisode]:
    record = period.record
    devices = {source.assignment.id: source.assignment.device_id for source in period.sources}
    listed = sorted(
        (e for e in record.episodes if e.kind in _ORDER),
        key=lambda e: (_ORDER.index(e.kind), e.start_s - e.end_s),
    )
    return [
        ReviewedEpisode(
            kind=e.kind,
            start=clock.at(e.start_s),
            end=clock.at(e.end_s),
            device_id=devices[e.source],
            status=e.status,
            beats=len(record.times_s[record.beats_in(e)]),
            rate_bpm=(bpm := record.rate_bpm(e)) and round(bpm, 1),
        )
        for e in listed
    ]


def _source(db: Session, source: Source) -> SourceOut:
    worn = source.assignment
    upload = db.scalar(sa.select(Upload).filter_by(device_id=worn.device_id))
    label, own = db.get_one(Device, worn.device_id).label, leads.of(db, worn)
    return SourceOut(
        device_id=worn.device_id,
        label=label if upload else ": ".join(filter(None, (worn.sensor.label, label))),
        upload_id=upload.id if upload else None,
        calibrated=upload is None or upload.calibrated,
        counted=source.counted.tolist(),
        left_out_s=round(source.left_out_s, 1),
        leads=[LeadOut.model_validate(lead) for lead in own],
        cleaner_lead=_cleaner(own),
        outdated=min(source.engine_versions) < worn.sensor.version,
    )


def _cleaner(listed: Sequence[Lead]) -> str | None:
    shares = {lead.name: lead.clean_share or 0 for lead in listed}
    needed = next((shares[lead.name] for lead in listed if lead.analysed), 1) + _CLEARLY_CLEANER
    return max(
        (name for name in shares if shares[name] >= needed), key=shares.__getitem__, default=None
    )
