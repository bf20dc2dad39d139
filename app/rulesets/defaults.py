"""This release's default patterns, and which of them an older installation has not had."""

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarm_rules.rules import with_window
from app.rfsm import Pattern
from app.rulesets import compiled
from app.rulesets.models import Activation, Ruleset
from app.rulesets.schemas import NewDefault
from app.sensors.registry import SENSORS


def patterns() -> list[Pattern]:
    listed = (fields for sensor in SENSORS.values() for fields in sensor.patterns)
    return [with_window(Pattern.model_validate(fields)) for fields in listed]


def not_yet_taken(db: Session) -> list[NewDefault]:
    """The defaults that have never been active here in their present form.

    One that was active and then edited or removed was decided on, and is not offered again. Nor is
    a new form of one that has been removed.
    """
    activated = sa.select(Ruleset.patterns).where(Ruleset.id.in_(sa.select(Activation.ruleset_id)))
    forms: dict[str, list[Pattern]] = {}
    for version in db.scalars(activated.order_by(Ruleset.id)):
        for pattern in map(Pattern.model_validate, version):
            forms.setdefault(pattern.name, []).append(pattern)
    active = {p.name: p for p in compiled.patterns_of(db, compiled.active_id(db))}
    offered = []
    for default in patterns():
        had, now = forms.get(default.name, []), active.get(default.name)
        if not had or (now is not None and default not in had):
            edited = now is not None and now != had[0]
            offered.append(NewDefault(name=default.name, before=now, after=default, edited=edited))
    return offered
