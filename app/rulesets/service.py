"""Versions: creating, comparing and activating them."""

from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, NotFound
from app.audit import service as audit
from app.patients.staff import Person
from app.rfsm import Pattern
from app.rulesets import compiled, defaults, review
from app.rulesets.models import Activation, Ruleset
from app.rulesets.schemas import PatternChange, RulesetHeading, RulesetIn, RulesetOut
from app.runtime import broker
from app.runtime.database import after_commit

_PRODUCT = Person("Heartloom", "admin")


def ensure_default(db: Session) -> None:
    if db.scalar(sa.select(Activation.id).limit(1)) is None:
        given = RulesetIn(patterns=defaults.patterns(), note="Default patterns")
        first = create(db, given, _PRODUCT)
        db.add(Activation(ruleset_id=first.id, by=_PRODUCT.name))


def create(db: Session, given: RulesetIn, by: Person) -> Ruleset:
    patterns, _ = review.checked(given.patterns)
    ruleset = Ruleset(
        patterns=[pattern.model_dump(mode="json", exclude_none=True) for pattern in patterns],
        note=given.note,
        based_on=None if given.based_on is None else get(db, given.based_on).id,
        created_by=by.name,
    )
    db.add(ruleset)
    db.flush()
    audit.changed(db, by, "saved patterns", subject=f"version {ruleset.id}")
    return ruleset


def activate(db: Session, ruleset_id: int, replaces: int | None, by: Person) -> bool:
    """Makes the version the active one. False if it already was."""
    ruleset = get(db, ruleset_id)
    current = compiled.hold_active(db, to_change=True)
    if current == ruleset_id:
        return False
    if replaces is None and heading(db, ruleset).last_activated_at is None:
        replaces = ruleset.based_on
    if replaces not in (None, current):
        raise Conflict(
            f"version {current} is active now, not version {replaces}: someone else changed the "
            f"patterns. Compare the two, then activate with `replaces` set to {current}",
            active=current,
        )
    db.add(Activation(ruleset_id=ruleset_id, by=by.name))
    db.flush()
    audit.changed(db, by, "activated patterns", subject=f"version {ruleset_id}, after {current}")
    after_commit(db, broker.announce, "data")
    return True


def get(db: Session, ruleset_id: int) -> Ruleset:
    ruleset = db.get(Ruleset, ruleset_id)
    if ruleset is None:
        raise NotFound(f"there is no version {ruleset_id} of the patterns")
    return ruleset


def heading(db: Session, ruleset: Ruleset) -> RulesetHeading:
    latest = sa.select(sa.func.max(Activation.at)).where(Activation.ruleset_id == ruleset.id)
    return RulesetHeading(
        id=ruleset.id,
        note=ruleset.note,
        based_on=ruleset.based_on,
        created_by=ruleset.created_by,
        created_at=ruleset.created_at,
        active=compiled.active_id(db) == ruleset.id,
        last_activated_at=db.scalar(latest),
        pattern_count=len(ruleset.patterns),
    )


def shown(db: Session, ruleset: Ruleset) -> RulesetOut:
    return RulesetOut(
        **dict(heading(db, ruleset)),
        patterns=list(compiled.patterns_of(db, ruleset.id)),
        warnings=review.warnings(compiled.general(db, ruleset.id)),
    )


def differences(before: Sequence[Pattern], after: Sequence[Pattern]) -> list[PatternChange]:
    old, new = {p.name: p for p in before}, {p.name: p for p in after}
    return [
        PatternChange(name=name, before=old.get(name), after=new.get(name))
        for name in old | new
        if old.get(name) != new.get(name)
    ]
