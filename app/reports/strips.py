"""A report's strips, from stored signal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

import numpy as np
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import spans
from app.devices.assignments import Assignment
from app.observations import minutes, reading
from app.reporting import strips
from app.reporting.figures import Figures
from app.reporting.strips import Choice, EcgStrip
from app.reports.gathering import Gathered
from app.review import records
from app.uploads import service as uploads

Placed = tuple[Choice, Assignment | None]
"""With the device that recorded it, unless that has been removed."""


def suggested(db: Session, found: Gathered, figures: Figures) -> list[tuple[Choice, Assignment]]:
    clock, sources = found.material.clock, found.ecg_sources
    wanted = [(each.assignment, int(clock.start_s), int(clock.end_s)) for each in sources]
    stored = [
        spans.both(spans.joined(runs), source.counted)
        for runs, source in zip(minutes.held_runs(db, wanted), sources, strict=True)
    ]

    def holder(choice: Choice) -> Assignment:
        held_s = [float(spans.shared_s(choice.start_s, choice.start_s + 10, own)) for own in stored]
        return sources[held_s.index(max(held_s))].assignment

    choices = strips.suggested(found.material, figures, spans.either(spans.NONE, *stored))
    return [(choice, holder(choice)) for choice in choices]


def picked(found: Gathered, stored: Sequence[Mapping[str, Any]]) -> Iterator[Placed]:
    for each in sorted(stored, key=lambda each: each["start_s"]):
        fields = dict(each)
        device_id = UUID(fields.pop("device_id"))
        choice = Choice(**fields)
        own = (
            a
            for a in found.worn
            if a.device_id == device_id and a.since_s - choice.length_s < choice.start_s < a.until_s
        )
        yield choice, next(own, None)


def load(db: Session, found: Gathered, choice: Choice, assignment: Assignment | None) -> EcgStrip:
    if assignment is None:
        return strips.cut(found.material, choice, [], calibrated=True)
    span = Span(choice.start_s, choice.start_s + choice.length_s)
    signal = reading.signal(db, assignment, span)
    main = signal.inputs[0]
    named = [
        (lead.name, lead.samples) for lead in sorted(signal.leads, key=lambda x: not x.analysed)
    ]
    leads = [
        (name, main.sample_rate_hz, np.array(main.samples[0] if own is None else own, float))
        for name, own in named or [("ECG", None)]
    ]
    # The device's own beats: where two overlap, the report may count the other's.
    material = replace(found.material, record=records.corrected(db, assignment, span))
    return strips.cut(material, choice, leads, uploads.is_calibrated(db, assignment.device_id))
