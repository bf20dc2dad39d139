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
from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import annotations, minutes, windows
from app.review import strips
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
    for assignment in filter(has_view, assignments.of_patient(db, patient.id)):
        if (data := _data(db, assignment, span)).windows:
            panels = import_module(_module(assignment)).panels(data)
            views.append(
                ViewOut(
                    device_id=assignment.device_id,
                    label=assignment.sensor.label,
                    uploaded=assignment.uploaded,
                    panels=[PanelOut.model_validate(panel) for panel in panels],
                )
            )
    return Page(items=views)


def has_view(assignment: Assignment) -> bool:
    return find_spec(_module(assignment)) is not None


def _module(assignment: Assignment) -> str:
    return f"frontend.views.{assignment.sensor.name}"


def _data(db: Session, assignment: Assignment, span: Span) -> ViewData:
    def around(start_s: float, end_s: float) -> minutes.Range:
        return assignment, math.floor(start_s), math.ceil(end_s)

    def signal(start_s: float, end_s: float) -> Mapping[str, spec.Trace]:
        wanted = around(start_s, end_s)
        return minutes.load(db, [wanted])[0].traces(*wanted[1:])

    def annotated(start_s: float, end_s: float) -> tuple[Sequence[float], Sequence[float]]:
        found = annotations.load(db, [around(start_s, end_s)])[0]
        both = annotations.beats_of(found).times_s, annotations.breaths_of(found)
        beats_s, breaths_s = (t[(t >= start_s) & (t < end_s)].tolist() for t in both)
        return beats_s, breaths_s

    stored = windows.load(db, [around(span.start_s, span.end_s)])[0]
    return ViewData(
        start_s=span.start_s,
        end_s=span.end_s,
        windows=[stored[key].as_window() for key in sorted(stored) if key[0] == spec.SHORT_S],
        episodes=[
            spec.Span(mark.kind, mark.start_s, mark.end_s)
            for mark in strips.marks(db, assignment, span)
        ],
        signal=signal,
        annotations=annotated,
    )
