"""What awaits review: uploads that no report covers, drafts, and signed reports since corrected."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session, aliased

from app.api import paging
from app.api.fields import span_of
from app.ingest.lanes import Lane
from app.ingest.models import Parcel
from app.patients.models import Patient
from app.patients.schemas import Identity
from app.patients.staff import Person
from app.reporting.findings import NOTABLE, URGENT
from app.reports import gathering, service, sums
from app.reports.models import ReportVersion
from app.reports.schemas import WorkItem
from app.review.models import Revision
from app.runtime.database import sql
from app.sensors.spec import BLOCK_S
from app.uploads.models import Upload

_SLACK = timedelta(seconds=2)
"""Periods are in whole seconds, and recordings are not."""


@dataclass(frozen=True)
class _Waiting:
    since: datetime
    row: Upload | ReportVersion
    state: Literal["analysing", "unreviewed", "draft", "outdated"]


def page(db: Session, person: Person, asked: paging.Request) -> paging.Page[WorkItem]:
    """The longest waiting first."""
    after = asked.after(float, UUID)

    def key(each: _Waiting) -> tuple[float, UUID]:
        return each.since.timestamp(), each.row.id

    waiting = sorted([*_uploads(db, person), *_reports(db, person)], key=key)
    rest = [each for each in waiting if after is None or key(each) > after]
    return asked.cut(rest[: asked.limit + 1], key, lambda each: _item(db, each))


def _uploads(db: Session, person: Person) -> Iterator[_Waiting]:
    covering = sa.select(ReportVersion.id).where(
        ReportVersion.patient_id == Upload.patient_id,
        sa.func.coalesce(ReportVersion.device_id, Upload.device_id) == Upload.device_id,
        ReportVersion.start <= Upload.start + _SLACK,
        ReportVersion.end >= Upload.end - _SLACK,
        # What was signed before the upload came says nothing of it.
        sa.func.coalesce(ReportVersion.signed_at > Upload.created_at, True),
    )
    unanalysed = sa.select(Parcel.id).where(
        Parcel.lane == int(Lane.BULK), Parcel.device_id == Upload.device_id
    )
    query = sa.select(Upload, unanalysed.exists()).where(
        Upload.state == "read", person.sees(Upload.patient_id), ~covering.exists()
    )
    for upload, analysing in db.execute(query):
        yield _Waiting(upload.created_at, upload, "analysing" if analysing else "unreviewed")


def _reports(db: Session, person: Person) -> Iterator[_Waiting]:
    own = sa.select(ReportVersion).where(person.sees(ReportVersion.patient_id))
    for draft in db.scalars(own.where(ReportVersion.signed_at.is_(None))):
        yield _Waiting(draft.created_at, draft, "draft")
    following = aliased(ReportVersion)
    behind = own.join(Revision, Revision.patient_id == ReportVersion.patient_id).where(
        Revision.number > ReportVersion.review_revision,
        ~sa.select(following.id).where(following.amends_id == ReportVersion.id).exists(),
    )
    for signed in db.scalars(behind):
        if signed.signed_at and service.is_corrected_since(db, signed):
            yield _Waiting(signed.signed_at, signed, "outdated")


def _item(db: Session, waiting: _Waiting) -> WorkItem:
    row = waiting.row
    assert row.start and row.end  # An upload has them once it is read.
    found = sql(
        db,
        f"""SELECT DISTINCT e->>0 AS kind FROM assignments a JOIN analysed_minutes m
            ON m.assignment_id = a.id, jsonb_array_elements(episodes) e
        WHERE a.patient_id = %(patient)s AND a.device_id = coalesce(%(device)s::uuid, a.device_id)
          AND episodes IS NOT NULL
          AND start_s > extract(epoch FROM %(start)s::timestamptz)::bigint - {BLOCK_S}
          AND start_s < extract(epoch FROM %(end)s::timestamptz)::bigint""",
        patient=row.patient_id,
        device=row.device_id,
        start=row.start,
        end=row.end,
    )
    kinds = {each.kind for each in found}
    span = gathering.until_now(span_of(row.start, row.end))
    about = gathering.Subject(row.patient_id, span, device_id=row.device_id)
    covered = sums.coverage(db, gathering.scope_of(db, about)).get(None, sums.NOTHING)
    named = sa.select(Upload.name).filter_by(device_id=row.device_id)
    return WorkItem(
        state=waiting.state,
        patient=Identity.model_validate(db.get_one(Patient, row.patient_id)),
        name=db.scalar(named) if row.device_id else None,
        device_id=row.device_id,
        report_id=row.id if isinstance(row, ReportVersion) else None,
        start=row.start,
        end=row.end,
        since=waiting.since,
        machine_found=[kind for kind in (*URGENT, *NOTABLE) if kind in kinds],
        urgent=bool(kinds.intersection(URGENT)),
        analysed_s=covered.analysed_s,
    )
