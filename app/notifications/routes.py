from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter
from sqlalchemy.orm import Session

from app.accounts.access import Admin, OwnPatient, Staff
from app.alarms.models import Alarm
from app.api.errors import NotFound
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.notifications import contacts, links, mail
from app.notifications.models import Contact, Notification
from app.notifications.schemas import (
    ContactChange,
    ContactIn,
    ContactOut,
    MailServerIn,
    MailServerOut,
    NotificationOut,
    Setup,
)
from app.patients import teams
from app.patients.models import Team
from app.patients.staff import Person
from app.runtime.settings import settings

router = APIRouter(tags=["notifications"])
_IN_TURN = [Contact.step, Contact.id]


@router.get("/patients/{patient_id}/contacts")
def list_contacts(
    patient: OwnPatient, person: Staff, db: Transaction, paging: Paging, with_team: bool = False
) -> Page[ContactOut]:
    """`with_team` adds those of the patient's care team, who are told as well."""
    audit.read(db, person, "contacts", patient.id)
    own = Contact.patient_id == patient.id
    wanted = own | (Contact.team_id == patient.team_id) if with_team else own
    return paging.of(db, contacts.listing().where(wanted), _IN_TURN, contacts.shown)


@router.post("/patients/{patient_id}/contacts", status_code=201)
def add_contact(admin: Admin, patient: OwnPatient, given: ContactIn, db: Transaction) -> ContactOut:
    """For admins only, because the server will connect to the address."""
    return contacts.shown(contacts.add(db, patient, given, admin))


@router.delete("/patients/{patient_id}/contacts/{contact_id}", status_code=204)
def remove_contact(admin: Admin, patient: OwnPatient, contact_id: UUID, db: Transaction) -> None:
    contacts.remove(db, contact_id, admin, patient.id)


@router.get("/team-contacts")
def list_team_contacts(
    person: Staff, db: Transaction, paging: Paging, team_id: UUID | None = None
) -> Page[ContactOut]:
    """Of all the caller's care teams, or of one."""
    audit.read(db, person, "team contacts")
    own = teams.visible_to(person).with_only_columns(Team.id)
    query = contacts.listing().where(Contact.team_id.in_(own))
    if team_id:
        query = query.where(Contact.team_id == team_id)
    return paging.of(db, query, _IN_TURN, contacts.shown)


@router.post("/teams/{team_id}/contacts", status_code=201)
def add_team_contact(admin: Admin, team_id: UUID, given: ContactIn, db: Transaction) -> ContactOut:
    """They are told of the alarms of every patient of the team."""
    if (team := db.get(Team, team_id)) is None:
        raise NotFound(f"there is no care team {team_id}")
    return contacts.shown(contacts.add(db, team, given, admin))


@router.get("/contacts/{contact_id}")
def get_contact(admin: Admin, contact_id: UUID, db: Transaction) -> ContactOut:
    return _one(db, contact_id, admin)


@router.patch("/contacts/{contact_id}")
def change_contact(
    admin: Admin, contact_id: UUID, given: ContactChange, db: Transaction
) -> ContactOut:
    contacts.change(db, contact_id, given, admin)
    return _one(db, contact_id, admin)


@router.delete("/contacts/{contact_id}", status_code=204)
def remove_any_contact(admin: Admin, contact_id: UUID, db: Transaction) -> None:
    contacts.remove(db, contact_id, admin)


@router.post("/contacts/{contact_id}/test", status_code=202)
def test_contact(admin: Admin, contact_id: UUID, db: Transaction) -> ContactOut:
    """Sends a test message, once. The contact's `latest` then says what came of it."""
    contacts.test(db, contact_id, admin)
    return _one(db, contact_id, admin)


def _one(db: Session, contact_id: UUID, by: Person) -> ContactOut:
    row = db.execute(contacts.listing().where(Contact.id == contact_id)).first()
    if row is None:
        raise NotFound(f"there is no contact {contact_id}")
    found = contacts.shown(*row)
    audit.read(db, by, "contacts", found.patient_id)
    return found


@router.get("/notifications/setup")
def get_setup(admin: Admin, db: Transaction) -> Setup:
    audit.read(db, admin, "notification setup")
    server = mail.server(db)
    return Setup(
        mail_server=MailServerOut.model_validate(server) if server else None,
        links_to=links.base(),
        links_warning=links.warning(),
        escalate_after_s=settings().escalate_after_s,
    )


@router.put("/mail-server")
def set_mail_server(admin: Admin, given: MailServerIn, db: Transaction) -> MailServerOut:
    """Contacts may then be plain e-mail addresses. The password is never shown again."""
    return MailServerOut.model_validate(mail.set_up(db, given, admin))


@router.delete("/mail-server", status_code=204)
def remove_mail_server(admin: Admin, db: Transaction) -> None:
    mail.remove(db, admin)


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
