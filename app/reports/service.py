"""Drafts, signing and amending."""

import math
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.orm import Session, aliased

from app.api.errors import Conflict, Forbidden, Invalid, NotFound
from app.api.fields import Span, span_of
from app.audit import service as audit
from app.devices import assignments
from app.observations import minutes
from app.observations.models import DueMinute
from app.patients import service as patients
from app.patients.staff import Person
from app.reports import content, gathering, printing, sums
from app.reports.content import Compiled
from app.reports.gathering import Subject
from app.reports.models import ReportVersion
from app.reports.schemas import DraftChange, DraftIn, ReportDetail, ReportOut, Signing, StripIn
from app.review import periods
from app.review.models import Reanalysis
from app.runtime import clock
from app.sensors.spec import BLOCK_S
from app.uploads import service as uploads
from app.uploads.models import Upload

_MOST_PICKED = 40
_NEXT = aliased(ReportVersion)


def subject(db: Session, patient_id: UUID, given: DraftIn) -> Subject:
    span = span_of(given.start, given.end).at_most(400 * 86_400, "400 days")
    if given.device_id and not assignments.of_patient(db, patient_id, given.device_id):
        raise NotFound("this patient has had no such device")
    # However its period was rounded, a whole recording has one draft and one line of versions.
    recorded = sa.select(Upload.start, Upload.end).filter_by(device_id=given.device_id)
    for start, end in db.execute(recorded) if given.device_id else ():
        own = span_of(start, end)
        if own.start_s < span.end_s and span.start_s < own.end_s:
            span = Span(max(span.start_s, own.start_s), min(span.end_s, own.end_s))
    return Subject(patient_id, gathering.until_now(span), given.timezone, given.device_id)


def subject_of(row: ReportVersion) -> Subject:
    return Subject(row.patient_id, span_of(row.start, row.end), row.timezone, row.device_id)


def listing(patient_id: UUID) -> sa.Select[ReportVersion, ReportVersion]:
    """Each version with the next, if it has one, as `shown` takes them."""
    query = sa.select(ReportVersion, _NEXT).outerjoin(_NEXT, _NEXT.amends_id == ReportVersion.id)
    return query.where(ReportVersion.patient_id == patient_id)


def shown(row: ReportVersion, following: ReportVersion | None) -> ReportOut:
    replaced = following is not None and following.signed_at is not None
    state = "superseded" if replaced else "signed" if row.signed_at else "draft"
    derived = {"state": state, "amended_by_id": following and following.id}
    stored = {name: getattr(row, name) for name in ReportOut.model_fields.keys() - derived.keys()}
    return ReportOut.model_validate(stored | derived)


def get(db: Session, patient_id: UUID, report_id: UUID, *, lock: bool = False) -> ReportVersion:
    query = sa.select(ReportVersion).filter_by(id=report_id, patient_id=patient_id)
    row = db.scalar(query.with_for_update() if lock else query)
    if row is None:
        raise NotFound(f"this patient has no report {report_id}")
    return row


def detail(db: Session, row: ReportVersion) -> ReportDetail:
    db.flush()
    outdated = False
    if row.content is not None:
        covered = sums.coverage(db, gathering.scope_of(db, subject_of(row)))
        received_s = covered.get(None, sums.NOTHING).received_s
        outdated = (
            is_corrected_since(db, row) or received_s != row.content["coverage"]["received_s"]
        )
    return ReportDetail.model_construct(**dict(shown(row, _following(db, row))), outdated=outdated)


def is_corrected_since(db: Session, signed: ReportVersion) -> bool:
    span, revision = span_of(signed.start, signed.end), signed.review_revision or 0
    return periods.changed_since(db, signed.patient_id, span, revision, signed.device_id)


def content_of(db: Session, row: ReportVersion) -> dict[str, Any]:
    return row.content or _compiled(db, row).content.model_dump(mode="json")


def document_of(db: Session, row: ReportVersion) -> str:
    return row.document or printing.render(_compiled(db, row), row, _pending(db, subject_of(row)))


def preview(db: Session, about: Subject) -> str:
    return printing.render(content.compile_content(db, about), pending=_pending(db, about))


def open_draft(db: Session, about: Subject, by: Person) -> tuple[ReportVersion, bool]:
    """The period's draft, and whether it is new."""
    if about.span.end_s <= about.span.start_s:
        raise Invalid("the period is empty, or has not begun")
    # Two people who open one period at once must get one draft.
    patients.lock(db, [about.patient_id])
    same = {"patient_id": about.patient_id, "device_id": about.device_id}
    period = {"start": clock.at(about.span.start_s), "end": clock.at(about.span.end_s)}
    query = sa.select(ReportVersion).filter_by(**same, **period)
    latest = db.scalar(query.order_by(ReportVersion.version.desc()).limit(1))
    if latest and latest.signed_at:
        said = "the report on this period is signed; amend it to change anything"
        raise Conflict(said, report_id=str(latest.id))
    if latest:
        return latest, False
    row = ReportVersion(**same, **period, timezone=about.timezone, created_by=by.name)
    return _add(db, row, by, "drafted report"), True


def conclude(db: Session, row: ReportVersion, change: DraftChange, by: Person) -> None:
    _require_draft(row, change.revision)
    if change.conclusion != row.conclusion:
        row.conclusion, row.revision, row.edited_by = change.conclusion, row.revision + 1, by.name
        _record(db, row, by, "edited report")


def add_strip(db: Session, row: ReportVersion, given: StripIn, by: Person) -> None:
    _require_draft(row)
    start_s = math.floor(given.start.timestamp())
    span = Span(start_s, start_s + given.length_s)
    if not (row.start.timestamp() < span.end_s and span.start_s < row.end.timestamp()):
        raise Invalid("start: the strip is outside the report's period")
    if row.device_id and given.device_id not in (None, row.device_id):
        raise Invalid("device_id: this report is about another recording")
    if len(row.picked) >= _MOST_PICKED:
        raise Invalid(f"a report holds up to {_MOST_PICKED} picked strips; remove one first")
    stored = periods.stored(db, row.patient_id, span, given.device_id or row.device_id)
    ranked = [each.assignment for each in stored if periods.has_ecg(each.assignment)]
    held = minutes.held_runs(db, [(each, start_s, start_s + given.length_s) for each in ranked])
    holder = next((each for each, runs in zip(ranked, held, strict=True) if runs), None)
    if holder is None:
        raise Invalid("start: no ECG is held for that time")
    place = {"start_s": start_s, "device_id": str(holder.device_id)}
    strip = place | {"id": uuid4().hex, "length_s": given.length_s, "picked_by": by.name}
    others = [each for each in row.picked if not place.items() <= each.items()]
    row.picked = [*others, strip | {"caption": given.caption or "ECG"}]
    _record(db, row, by, "added strip to report")


def remove_strip(db: Session, row: ReportVersion, strip_id: str, by: Person) -> None:
    _require_draft(row)
    if any(each["id"] == strip_id for each in row.picked):
        row.picked = [each for each in row.picked if each["id"] != strip_id]
    elif any(each.shows == strip_id for each in content.report(db, subject_of(row)).strips):
        row.left_out = sorted({*row.left_out, strip_id})
    else:
        raise NotFound("this report has no such strip")
    _record(db, row, by, "removed strip from report")


def restore_strips(db: Session, row: ReportVersion, by: Person) -> None:
    _require_draft(row)
    row.left_out = []
    _record(db, row, by, "restored strips of report")


def discard(db: Session, row: ReportVersion, by: Person) -> None:
    _require_draft(row)
    db.delete(row)
    _record(db, row, by, "discarded draft report")


def sign(db: Session, row: ReportVersion, given: Signing, by: Person) -> None:
    """Freezes the very content whose fingerprint matched, so the patient's lock is not needed,
    and a long report holds up no alarm."""
    _require_draft(row, given.revision)
    if by.user_id is None:
        raise Forbidden("a report is signed by a person: use your own account")
    if not row.conclusion:
        raise Invalid("write a conclusion before signing")
    if pending := _pending(db, subject_of(row)):
        raise Conflict(f"{pending}; sign when that has ended")
    compiled = _compiled(db, row)
    if compiled.content.fingerprint != given.fingerprint:
        raise Conflict("the report has changed since you looked at it; read it again, then sign")
    if not compiled.content.devices:
        raise Invalid("there is no data in this period, so nothing to sign")
    row.signed_by, row.signed_at = by.name, clock.now()
    row.review_revision = compiled.found.period.revision
    row.content = compiled.content.model_dump(mode="json")
    row.document = printing.render(compiled, row)
    _record(db, row, by, "signed report")


def amend(db: Session, row: ReportVersion, reason: str, by: Person) -> ReportVersion:
    """A draft of the next version, with the present figures and the old conclusion and strips."""
    if row.signed_at is None:
        raise Conflict("this is a draft: edit it instead")
    if following := _following(db, row):
        said = f"this report already has a version {following.version}"
        raise Conflict(said, report_id=str(following.id))
    kept = (
        "patient_id",
        "device_id",
        "start",
        "end",
        "timezone",
        "conclusion",
        "picked",
        "left_out",
    )
    draft = ReportVersion(
        **{name: getattr(row, name) for name in kept},
        version=row.version + 1,
        amends_id=row.id,
        reason=reason,
        created_by=by.name,
    )
    return _add(db, draft, by, "began amending report")


def _compiled(db: Session, row: ReportVersion) -> Compiled:
    return content.compile_content(db, subject_of(row), row.picked, row.left_out)


def _following(db: Session, row: ReportVersion) -> ReportVersion | None:
    return db.scalar(sa.select(ReportVersion).filter_by(amends_id=row.id))


def _pending(db: Session, about: Subject) -> str | None:
    """What is still to change the period's results, if anything is."""
    span, device_id = about.span, about.device_id
    reanalyses = periods.reanalyses(about.patient_id, span, device_id)
    if db.scalar(reanalyses.where(Reanalysis.state == "running").exists().select()):
        return "this period is being reanalysed"
    for upload, waiting, _ in db.execute(uploads.listing(about.patient_id)):
        if waiting and upload.start and upload.end and device_id in (None, upload.device_id):
            own = span_of(upload.start, upload.end)
            if own.start_s < span.end_s and span.start_s < own.end_s:
                return f"{upload.name} is still being analysed"
    due = sa.select(DueMinute).where(
        DueMinute.assignment_id.in_(gathering.scope_of(db, about).assignment_ids),
        DueMinute.start_s > int(span.start_s) - BLOCK_S,
        DueMinute.start_s < int(span.end_s),
    )
    if db.scalar(due.exists().select()):
        return "the newest signal awaits its final analysis, which takes a minute or two"
    return None


def _require_draft(row: ReportVersion, revision: int | None = None) -> None:
    if row.signed_at:
        raise Conflict(f"{row.signed_by} has signed this report; amend it to change anything")
    if revision not in (None, row.revision):
        raise Conflict(f"{row.edited_by or 'someone'} has changed the conclusion since you read it")


def _add(db: Session, row: ReportVersion, by: Person, action: str) -> ReportVersion:
    db.add(row)
    db.flush()
    _record(db, row, by, action)
    return row


def _record(db: Session, row: ReportVersion, by: Person, action: str) -> None:
    audit.changed(db, by, action, row.patient_id, str(row.id))
