from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter

from app.accounts.access import Admin, OwnPatient, Staff
from app.alarms.models import Alarm
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.notifications import contacts
from app.notifications.models import Contact, Notification
from app.notifications.schemas import ContactIn, ContactOut, NotificationOut

router = APIRouter(tags=["notifications"])


@router.get("/patients/{patient_id}/contacts")
def list_contacts(
    patient: OwnPatient, person: Staff, db: Transaction, paging: Paging
) -> Page[ContactOut]:
    audit.read(db, person, "contacts", patient.id)
    query = sa.select(Contact).where(Contact.patient_id == patient.id)
    return paging.of(db, query, [Contact.step, Contact.id], contacts.shown)


@router.post("/patients/{patient_id}/contacts", status_code=201)
def add_contact(admin: Admin, patient: OwnPatient, given: ContactIn, db: Transaction) -> ContactOut:
    """For admins only, because the server will connect to the address."""
    return contacts.shown(contacts.add(db, patient.id, given, admin))


@router.delete("/patients/{patient_id}/contacts/{contact_id}", status_code=204)
def remove_contact(admin: Admin, patient: OwnPatient, contact_id: UUID, db: Transaction) -> None:
    contacts.remove(db, patient.id, contact_id, admin)


@router.get("/notifications")
def list_notifications(
    person: Staff,
    db: Transaction,
    paging: Paging,
    alarm_id: UUID | None = None,
    failing: bool = False,
) -> Page[NotificationOut]:
    """Newest first. `failing` keeps those whose last attempt failed."""
    audit.read(db, person, "notifications")
    query = sa.select(Notification).join(Alarm).where(person.sees(Alarm.patient_id))
    if alarm_id:
        query = query.where(Alarm.id == alarm_id)
    if failing:
        query = query.where(Notification.error.is_not(None))
    keys = [Notification.created_at, Notification.id]
    return paging.of(db, query, keys, NotificationOut.model_validate, descending=True)
