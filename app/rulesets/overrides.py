"""One patient's own limits."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.api.errors import Invalid, NotFound
from app.audit import service as audit
from app.patients import service as patients
from app.patients.staff import Person
from app.rulesets import compiled, review
from app.rulesets.models import Override
from app.rulesets.schemas import OverrideIn, OverrideOut
from app.runtime import broker, clock
from app.runtime.database import after_commit


def put(
    db: Session, patient_id: UUID, given: OverrideIn, by: Person, preset: str | None = None
) -> Override:
    active = compiled.hold_active(db)
    patients.lock(db, [patient_id])
    rule = compiled.general(db, active).by_name.get(given.pattern)
    if rule is None:
        raise NotFound(f"the active patterns have none called {given.pattern}")
    if foreign := set(given.when) - set(rule.pattern.when):
        raise Invalid(f"{given.pattern} has no bounds on {', '.join(sorted(foreign))} to override")
    review.require_known(given.pattern, given.clear)
    change = given.model_dump(mode="json", exclude={"pattern", "reason"}, exclude_defaults=True)
    if not change:
        raise Invalid("the override changes nothing: give when, clear, priority or disabled")
    override = db.merge(
        Override(
            patient_id=patient_id,
            pattern=given.pattern,
            change=change,
            reason=given.reason,
            preset=preset,
            by=by.name,
            at=clock.now(),
        )
    )
    db.flush()
    audit.changed(db, by, "overrode pattern", patient_id, given.pattern)
    after_commit(db, broker.announce, "data", patient_id)
    return override


def remove(db: Session, patient_id: UUID, pattern: str, by: Person) -> None:
    patients.lock(db, [patient_id])
    override = db.get(Override, (patient_id, pattern))
    if override is None:
        raise NotFound(f"this patient has no override of {pattern}")
    db.delete(override)
    audit.changed(db, by, "removed override", patient_id, pattern)
    after_commit(db, broker.announce, "data", patient_id)


def shown(db: Session, override: Override) -> OverrideOut:
    general = compiled.general(db, compiled.active_id(db))
    own = compiled.for_patient(db, override.patient_id)
    rule = own.by_name.get(override.pattern)
    lost = [text for text in review.lost_cover(own) if text not in review.lost_cover(general)]
    return OverrideOut(
        **override.change,
        pattern=override.pattern,
        reason=override.reason,
        preset=override.preset,
        by=override.by,
        at=override.at,
        applies=override.pattern in general.by_name,
        warnings=[*lost, *(f"{rule.name}: {d}" for d in review.doubts(rule.pattern))]
        if rule
        else lost,
    )
