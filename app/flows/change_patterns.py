"""Activating and overriding patterns, which end the alarms that no pattern raises any more."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.alarms import orphans
from app.flows.write_alarms import writing_alarms
from app.patients.staff import Person
from app.rulesets import compiled, overrides, presets
from app.rulesets import service as rulesets
from app.rulesets.models import Override
from app.rulesets.schemas import OverrideIn, PresetIn


def activate(db: Session, ruleset_id: int, replaces: int | None, by: Person) -> None:
    if rulesets.activate(db, ruleset_id, replaces, by):
        with writing_alarms(db) as writer:
            orphans.end_for_patterns(writer, ruleset_id)


def override(db: Session, patient_id: UUID, given: OverrideIn, by: Person) -> Override:
    stored = overrides.put(db, patient_id, given, by)
    with writing_alarms(db) as writer:
        orphans.end_for_patterns(writer, compiled.active_id(db), [patient_id])
    return stored


def apply_preset(db: Session, patient_id: UUID, given: PresetIn, by: Person) -> None:
    presets.apply(db, patient_id, given, by)
    with writing_alarms(db) as writer:
        orphans.end_for_patterns(writer, compiled.active_id(db), [patient_id])
