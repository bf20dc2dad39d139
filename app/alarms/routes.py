from typing import Literal
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter

from app.accounts.access import Staff, visible_patient
from app.alarms import ranking, service
from app.alarms.models import Alarm, AlarmEvent
from app.alarms.schemas import Acknowledgement, AlarmOut, EventOut, Shelving, Verdict
from app.api.fields import Period
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.flows.write_alarms import writing_alarms
from app.patients.models import Patient
from app.rfsm import Priority
from app.runtime import clock

router = APIRouter(prefix="/alarms", tags=["alarms"])


@router.get("")
def list_alarms(
    person: Staff,
    db: Transaction,
    paging: Paging,
    period: Period,
    patient_id: UUID | None = None,
    open: bool | None = None,
    priority: Priority | None = None,
    verdict: Literal["true", "false", "none"] | None = None,
    team_id: UUID | None = None,
    event_id: UUID | None = None,
    order: Literal["onset", "urgency"] = "onset",
) -> Page[AlarmOut]:
    """Latest onset first, or the worst. An alarm is open while it is active or unacknowledged."""
    query = service.listing(person).where(
        Alarm.onset < clock.at(period.end_s),
        Alarm.active | (Alarm.ended_at >= clock.at(period.start_s)),
    )
    if patient_id:
        query = query.where(Alarm.patient_id == visible_patient(patient_id, person, db).id)
    if open is not None:
        query = query.where(Alarm.open if open else ~Alarm.open)
    if priority:
        query = query.where(Alarm.priority == priority)
    if verdict:
        query = query.where(Alarm.verdict.is_({"true": True, "false": False}.get(verdict)))
    if team_id:
        query = query.where(Patient.team_id == team_id)
    if event_id:
        query = query.where(Alarm.event_id == event_id)
    audit.read(db, person, "alarms", patient_id)
    keys = ranking.ORDER if order == "urgency" else (Alarm.onset, Alarm.id)
    return paging.of(db, query, keys, service.shown, descending=True)


@router.get("/{alarm_id}")
def get_alarm(alarm_id: UUID, person: Staff, db: Transaction) -> AlarmOut:
    alarm = service.get(db, alarm_id, person)
    audit.read(db, person, "alarms", alarm.patient_id)
    return alarm


@router.get("/{alarm_id}/history")
def list_history(alarm_id: UUID, person: Staff, db: Transaction, paging: Paging) -> Page[EventOut]:
    query = sa.select(AlarmEvent).where(AlarmEvent.alarm_id == get_alarm(alarm_id, person, db).id)
    return paging.of(db, query, [AlarmEvent.id], EventOut.model_validate)


@router.post("/{alarm_id}/acknowledge")
def acknowledge(
    alarm_id: UUID, person: Staff, db: Transaction, given: Acknowledgement | None = None
) -> AlarmOut:
    with writing_alarms(db) as writer:
        service.acknowledge(writer, alarm_id, given or Acknowledgement(raised_at=None), person)
    return service.get(db, alarm_id, person)


@router.post("/{alarm_id}/acknowledge-event")
def acknowledge_event(
    alarm_id: UUID, person: Staff, db: Transaction, given: Acknowledgement | None = None
) -> Page[AlarmOut]:
    """Acknowledges every open alarm of this one's event, and lists them.

    `raised_at` is the latest that was seen among them.
    """
    given = given or Acknowledgement(raised_at=None)
    with writing_alarms(db) as writer:
        ids = service.acknowledge_event(writer, alarm_id, given, person)
    query = service.listing(person).where(Alarm.id.in_(ids))
    rows = db.execute(query.order_by(*(key.desc() for key in ranking.ORDER)))
    return Page(items=[service.shown(*row) for row in rows])


@router.post("/{alarm_id}/shelve")
def shelve(alarm_id: UUID, given: Shelving, person: Staff, db: Transaction) -> AlarmOut:
    """Silences the cause for up to a day, unless its priority rises."""
    with writing_alarms(db) as writer:
        service.shelve(writer, alarm_id, given, person)
    return service.get(db, alarm_id, person)


@router.post("/{alarm_id}/unshelve")
def unshelve(alarm_id: UUID, person: Staff, db: Transaction) -> AlarmOut:
    """Lifts the shelf for this patient and cause."""
    with writing_alarms(db) as writer:
        service.unshelve(writer, alarm_id, person)
    return service.get(db, alarm_id, person)


@router.post("/{alarm_id}/verdict")
def judge(alarm_id: UUID, given: Verdict, person: Staff, db: Transaction) -> AlarmOut:
    """Marks the alarm true or false; null takes the mark back."""
    with writing_alarms(db) as writer:
        service.judge(writer, alarm_id, given, person)
    return service.get(db, alarm_id, person)
