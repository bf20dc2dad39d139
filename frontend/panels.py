"""The REST route behind each sensor's own view."""

import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy.orm import Session

from app.accounts.access import OwnPatient, Staff
from app.api.fields import Out, Span, Time, span_of
from app.api.paging import Page
from app.api.transaction import Transaction
from app.audit import service as audit
from app.devices import streams
from app.devices.streams import Stream
from app.observations import marks, minutes, reading, windows
from app.sensors import spec
from frontend.views.spec import ViewData

router = APIRouter(prefix="/api/v1", tags=["observations"])


class PanelOut(Out):
    title: str
    figure: dict[str, Any] | None = Field(description="For Plotly; dates are Unix milliseconds")
    facts: list[tuple[str, str]]
    caption: str


class ViewOut(Out):
    device_id: UUID
    label: str
    uploaded: bool
    panels: list[PanelOut]


@router.get("/patients/{patient_id}/views")
def list_views(
    patient: OwnPatient, person: Staff, db: Transaction, start: Time, end: Time
) -> Page[ViewOut]:
    """Up to a day, for each device that measured in it and whose kind has a view of its own."""
    span = span_of(start, end).at_most(86_400, "a day")
    audit.read(db, person, "sensor views", patient.id)
    views = []
    for stream in filter(has_view, streams.of_patient(db, patient.id)):
        if (data := _data(db, stream, span)).windows:
            panels = import_module(_module(stream)).panels(data)
            views.append(
                ViewOut(
                    device_id=stream.device_id,
                    label=stream.sensor.label,
                    uploaded=stream.uploaded,
                    panels=[PanelOut.model_validate(panel) for panel in panels],
                )
            )
    return Page(items=views)


def has_view(stream: Stream) -> bool:
    return find_spec(_module(stream)) is not None


def _module(stream: Stream) -> str:
    return f"frontend.views.{stream.sensor.name}"


def _data(db: Session, stream: Stream, span: Span) -> ViewData:
    def around(start_s: float, end_s: float) -> minutes.Range:
        return stream, math.floor(start_s), math.ceil(end_s)

    def signal(start_s: float, end_s: float) -> Mapping[str, spec.Trace]:
        wanted = around(start_s, end_s)
        return minutes.load(db, [wanted])[0].traces(*wanted[1:])

    def marked(start_s: float, end_s: float) -> tuple[Sequence[float], Sequence[float]]:
        found = marks.load(db, [around(start_s, end_s)])[0]
        both = marks.beats_of(found).times_s, marks.breaths_of(found)
        beats_s, breaths_s = (t[(t >= start_s) & (t < end_s)].tolist() for t in both)
        return beats_s, breaths_s

    stored = windows.load(db, [around(span.start_s, span.end_s)])[0]
    return ViewData(
        start_s=span.start_s,
        end_s=span.end_s,
        windows=[stored[key].as_window() for key in sorted(stored) if key[0] == spec.SHORT_S],
        episodes=[
            spec.Span(mark.kind, mark.start_s, mark.end_s)
            for mark in reading.episode_marks(db, stream, span)
        ],
        signal=signal,
        marks=marked,
    )
