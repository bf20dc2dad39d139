from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Query

from app.accounts.access import OwnPatient, Staff
from app.alarms import service as alarms
from app.alarms.models import Alarm
from app.api.fields import Label, Period, Serial, Span, span_of
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.flows import reanalyse
from app.observations import reading
from app.review import correcting, groups, of_alarm, overview, periods, reanalyses, revisions
from app.review.models import Reanalysis, StoredCorrection
from app.review.schemas import (
    AlarmEpisodes,
    BeatsOut,
    CorrectionIn,
    CorrectionOut,
    GroupOut,
    LeadIn,
    ReanalysisIn,
    ReanalysisOut,
    ReviewOut,
    Snippets,
    Standing,
)

router = APIRouter(tags=["review"])
_OWN = "/patients/{patient_id}"


def _reviewed(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    period: Period,
    device_id: UUID | None = None,
) -> Span:
    audit.read(db, person, "review", patient.id)
    return periods.fitted(db, patient.id, period, device_id)


Reviewed = Annotated[Span, Depends(_reviewed)]


@router.get(f"{_OWN}/review")
def get_review(
    patient_id: UUID, db: Transaction, span: Reviewed, device_id: UUID | None = None
) -> ReviewOut:
    """Counts, HRV and episodes of up to 15 days, as corrected, with each moment counted once.

    With `device_id`, that device or upload alone. With no `start`, the last day of a longer record.
    """
    return overview.of(db, patient_id, span, device_id)


@router.get(f"{_OWN}/review/revision")
def get_revision(
    patient: OwnPatient, db: Transaction, period: Period, device_id: UUID | None = None
) -> Standing:
    """Cheap to ask: the review has changed if this has."""
    latest = reanalyses.latest(db, patient.id, period, device_id)
    return Standing(revision=revisions.current(db, patient.id), reanalysis=latest)


@router.get(f"{_OWN}/review/beats")
def list_beats(
    patient_id: UUID,
    db: Transaction,
    span: Reviewed,
    device_id: UUID | None = None,
    group: Label | None = None,
) -> BeatsOut:
    """Every beat of the period, or of one of its groups; none, once all have left that group."""
    period = periods.read(db, patient_id, span, device_id)
    record = period.record
    if group:
        found = groups.one(db, period, group)
        record = record.only(found.beats if found else slice(0))
    return overview.beats(record, period.revision)


@router.get(f"{_OWN}/review/groups")
def list_groups(
    patient_id: UUID, db: Transaction, span: Reviewed, device_id: UUID | None = None
) -> Page[GroupOut]:
    """The period's beats by label and shape, ectopic first and then the largest; on one page."""
    period = periods.read(db, patient_id, span, device_id)
    return Page(items=groups.shown(groups.of(db, period), period.record))


@router.get(f"{_OWN}/review/snippets")
def get_snippets(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    device_id: UUID,
    start_s: Annotated[list[Annotated[float, Query(ge=0, le=2**32)]], Query(max_length=200)],
    length_s: Annotated[float, Query(gt=0, le=30)] = 1,
    points: Annotated[int, Query(ge=10, le=1000)] = 250,
) -> Snippets:
    """Short pieces of the analysed lead around their median, for thumbnails. Starts are Unix s."""
    audit.read(db, person, "raw signal", patient.id)
    worn = reading.best_assignment(db, patient.id, device_id, Span(start_s[0], start_s[0] + 1))
    return overview.snippets(db, worn, start_s, length_s, points)


@router.post(f"{_OWN}/corrections", status_code=201)
def correct(
    patient: OwnPatient, given: CorrectionIn, person: Staff, db: Transaction
) -> CorrectionOut:
    """Counts, HRV, reports and exports follow at once. The machine's labels and alarms stay."""
    return correcting.make(db, patient.id, given, person)


@router.get(f"{_OWN}/corrections")
def list_corrections(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    period: Period,
    paging: Paging,
    device_id: UUID | None = None,
) -> Page[CorrectionOut]:
    """Newest first, with those that were undone."""
    audit.read(db, person, "review", patient.id)
    query = correcting.listing(db, patient.id, period, device_id)
    return paging.of(db, query, [StoredCorrection.id], correcting.shown, descending=True)


@router.post(f"{_OWN}/corrections/{{correction_id}}/undo")
def undo_correction(
    patient: OwnPatient, correction_id: Serial, person: Staff, db: Transaction
) -> CorrectionOut:
    return correcting.undo(db, patient.id, correction_id, person)


@router.post(f"{_OWN}/reanalyses", status_code=202)
def start_reanalysis(
    patient: OwnPatient, given: ReanalysisIn, person: Staff, db: Transaction
) -> ReanalysisOut:
    """Runs the present engine on stored signal. It raises no alarm, and corrections stand."""
    span = span_of(given.start, given.end)
    return reanalyses.start(db, patient.id, span, given.device_id, person)


@router.get(f"{_OWN}/reanalyses")
def list_reanalyses(
    patient: OwnPatient, db: Transaction, period: Period, paging: Paging
) -> Page[ReanalysisOut]:
    """Newest first."""
    query, keys = (
        periods.reanalyses(patient.id, period, None),
        [Reanalysis.created_at, Reanalysis.id],
    )
    return paging.of(db, query, keys, reanalyses.shown, descending=True)


@router.get(f"{_OWN}/reanalyses/{{reanalysis_id}}")
def get_reanalysis(patient: OwnPatient, reanalysis_id: UUID, db: Transaction) -> ReanalysisOut:
    return reanalyses.get(db, patient.id, reanalysis_id)


@router.put(f"{_OWN}/uploads/{{upload_id}}/lead", status_code=202)
def switch_lead(
    patient: OwnPatient, upload_id: UUID, given: LeadIn, person: Staff, db: Transaction
) -> ReanalysisOut:
    """Analyses the upload again from another of its leads."""
    return reanalyse.switch_lead(db, patient.id, upload_id, given.lead, person)


@router.get("/alarms/{alarm_id}/episodes")
def list_alarm_episodes(alarm_id: UUID, person: Staff, db: Transaction) -> AlarmEpisodes:
    """What the alarm was raised for, in the form that a correction takes."""
    patient_id = alarms.get(db, alarm_id, person).patient_id
    audit.read(db, person, "episodes", patient_id)
    seen = revisions.current(db, patient_id)
    return AlarmEpisodes(revision=seen, items=of_alarm.episodes(db, db.get_one(Alarm, alarm_id)))
