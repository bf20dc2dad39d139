import math
import time
from typing import Annotated
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Query

from app.accounts.access import OwnPatient, Staff
from app.api.errors import Invalid
from app.api.fields import Label, Period, Span, Time, span_of
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.devices import assignments
from app.devices.models import StoredAssignment
from app.observations import reading, timeline
from app.observations.models import Disagreement, Observation
from app.observations.schemas import (
    DisagreementOut,
    EpisodeOut,
    Extent,
    Point,
    SignalOut,
    Timeline,
    WindowOut,
)
from app.review import strips
from app.runtime import clock
from app.sensors.registry import METRICS

router = APIRouter(prefix="/patients/{patient_id}", tags=["observations"])


@router.get("/observations")
def list_observations(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    metric: Label,
    period: Period,
    paging: Paging,
    window_s: int | None = None,
) -> Page[Point]:
    """Oldest first, from `start` up to but not including `end`; `time` is the window's start.

    Without `window_s` (10 or 300), 10 s values appear only where no five-minute one covers them.
    """
    audit.read(db, person, "observations", patient.id)
    query = reading.values(patient.id, metric, period, window_s)
    return paging.of(
        db,
        query,
        reading.WINDOW_ORDER,
        lambda start, value: Point(time=clock.at(start), value=value),
    )


@router.get("/windows")
def list_windows(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    period: Period,
    paging: Paging,
    window_s: int | None = None,
) -> Page[WindowOut]:
    """Whole observations, also those that measured nothing, with the reason."""
    audit.read(db, person, "observations", patient.id)
    query = sa.select(Observation).where(reading.within(patient.id, period, window_s))
    return paging.of(db, query, reading.WINDOW_ORDER, _window)


def _window(stored: Observation) -> WindowOut:
    version = stored.engine_version if stored.source == "raw" else None
    shown = {"engine_version": version, "time": clock.at(stored.start_s)}
    return WindowOut.model_validate(vars(stored) | shown)


@router.get("/extent")
def get_extent(patient: OwnPatient, person: Staff, db: Transaction) -> Extent:
    """From when to when there is data."""
    audit.read(db, person, "observations", patient.id)
    return reading.extent(db, patient.id)


@router.get("/timeline")
def get_timeline(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    start: Time | None = None,
    end: Time | None = None,
    points: Annotated[int, Query(ge=10, le=5000)] = 1000,
    metric: Annotated[list[Label] | None, Query(max_length=50)] = None,
) -> Timeline:
    """Up to 400 days, thinned to about `points` steps; the last day if no period is given."""
    if unknown := set(metric or ()) - set(METRICS):
        raise Invalid(f"metric: there is no {', '.join(sorted(unknown))}")
    given = span_of(start, end)
    end_s = given.end_s if end else max(time.time(), given.start_s)
    span = Span(given.start_s if start else max(end_s - 86_400, 0), end_s)
    audit.read(db, person, "timeline", patient.id)
    span = span.at_most(400 * 86_400, "400 days")
    return timeline.of(db, patient.id, span, points, metric or (), strips.marks)


@router.get("/episodes")
def list_episodes(
    patient: OwnPatient, person: Staff, db: Transaction, period: Period, paging: Paging
) -> Page[EpisodeOut]:
    """Every device's, as corrected, oldest first.

    One that outlasts the period is cut at the enclosing minute.
    """
    audit.read(db, person, "episodes", patient.id)
    found = strips.episodes(db, assignments.of_patient(db, patient.id), period)
    if after := paging.after(float, str, str):
        found = [episode for episode in found if reading.episode_order(episode) > after]
    return paging.cut(found, reading.episode_order, lambda episode: episode)


@router.get("/signal")
def get_signal(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    start: Time,
    end: Time,
    device_id: UUID | None = None,
    disputed: bool = False,
) -> SignalOut:
    """Up to ten minutes of raw signal with its beats, from the device that holds most of it.

    With `disputed`, only the samples that were kept aside because they disagree with those.
    """
    span = span_of(start, end).at_most(600, "ten minutes")
    audit.read(db, person, "raw signal", patient.id)
    worn = reading.best_assignment(db, patient.id, device_id, span)
    return reading.signal(db, worn, span, True) if disputed else strips.signal(db, worn, span)


@router.get("/disagreements")
def list_disagreements(
    patient: OwnPatient, person: Staff, db: Transaction, period: Period, paging: Paging
) -> Page[DisagreementOut]:
    """Minutes in which frames gave different values for the same samples. Both are kept."""
    audit.read(db, person, "raw signal", patient.id)
    query = (
        sa.select(Disagreement)
        .join(StoredAssignment)
        .where(StoredAssignment.patient_id == patient.id)
    )
    query = query.where(Disagreement.start_s.between(math.floor(period.start_s), int(period.end_s)))
    keys = [Disagreement.start_s, Disagreement.input, Disagreement.assignment_id]
    return paging.of(
        db, query, keys, lambda d: DisagreementOut(**vars(d), time=clock.at(d.start_s))
    )
