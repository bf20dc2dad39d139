"""Ends the alarms that no later window will clear, as their pattern or device has gone."""

from collections.abc import Container, Sequence
from uuid import UUID

import sqlalchemy as sa

from app.alarms.ledger import among
from app.alarms.lifecycle import AlarmWriter
from app.alarms.models import Alarm
from app.devices.models import StoredAssignment
from app.patients import service as patients
from app.rulesets import compiled

REASSIGNED = "the device went to another patient"


def end_for_patterns(
    writer: AlarmWriter, ruleset_id: int, patient_ids: Sequence[UUID] | None = None
) -> None:
    """Ends the alarms whose pattern no longer raises one. They still need acknowledging."""
    db = writer.db
    query = sa.select(Alarm).where(Alarm.open, Alarm.active, Alarm.pattern.is_not(None))
    if patient_ids is not None:
        query = query.where(among(Alarm.patient_id, patient_ids))
    patients.lock(db, db.scalars(query.with_only_columns(Alarm.patient_id)))
    alarms = db.scalars(query).all()
    rules = compiled.for_patients(db, ruleset_id, {alarm.patient_id for alarm in alarms})
    general = compiled.general(db, ruleset_id)
    for alarm in alarms:
        rule = rules[alarm.patient_id].by_name.get(alarm.pattern or "")
        if rule is None and alarm.pattern in general.by_name:
            writer.end(alarm, "its pattern was switched off for this patient")
        elif rule is None:
            writer.end(alarm, f"its pattern was removed in version {ruleset_id}")
        elif not rule.raises_alarm:
            writer.end(alarm, f"its pattern raises no alarm in version {ruleset_id}")


def end_for_reassignment(writer: AlarmWriter, assignment_id: int) -> None:
    _load_patient(writer, assignment_id)
    end_for_past_assignments(writer, {assignment_id})


def end_for_past_assignments(writer: AlarmWriter, assignment_ids: Container[int]) -> None:
    """Among the alarms that the writer has loaded."""
    for alarm in list(writer.open.values()):
        writer.end(
            alarm, REASSIGNED, only=lambda e: e.assignment_id in assignment_ids, cut_off=True
        )


def end_for_revoked_token(writer: AlarmWriter, assignment_id: int) -> None:
    reason = "the device's token was revoked"
    for alarm in _load_patient(writer, assignment_id):
        writer.end(alarm, reason, only=lambda episode: episode.assignment_id == assignment_id)


def _load_patient(writer: AlarmWriter, assignment_id: int) -> list[Alarm]:
    return writer.open_of(writer.db.get_one(StoredAssignment, assignment_id).patient_id)
