"""The contacts of patients and of care teams.

No change here tells anybody: the notifier finds whoever is due and untold within a second.
"""

from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session, aliased

from app.api.errors import Conflict, Invalid, NotFound
from app.audit import service as audit
from app.notifications import addresses, mail, outbox, wording
from app.notifications.models import Contact, Notification
from app.notifications.schemas import ContactChange, ContactIn, ContactOut, LatestMessage
from app.patients.models import Patient, Team
from app.patients.staff import Person
from app.runtime import broker, clock
from app.runtime.database import after_commit

MAX_CONTACTS = 50
_SHOWN_AS_STORED = ("id", "patient_id", "team_id", "name", "role", "step", "min_priority", "short")


def listing() -> sa.Select[Contact, Notification]:
    """Contacts as `shown` takes them."""
    newest = (
        sa.select(Notification)
        .where(Notification.contact_id == Contact.id)
        .where((Notification.state != "cancelled") | Notification.error.is_not(None))
        .where(Notification.created_at >= Contact.addressed_at)
        .order_by(Notification.created_at.desc())
        .limit(1)
        .lateral()
    )
    return sa.select(Contact, aliased(Notification, newest)).outerjoin(newest, sa.true())


def shown(contact: Contact, latest: Notification | None = None) -> ContactOut:
    plain = addresses.is_email(contact.url)
    return ContactOut(
        **{name: getattr(contact, name) for name in _SHOWN_AS_STORED},
        service="mailto" if plain else contact.url.partition(":")[0],
        email=contact.url if plain else None,
        latest=LatestMessage.model_validate(latest) if latest else None,
    )


def add(db: Session, owner: Patient | Team, given: ContactIn, by: Person) -> Contact:
    _check(db, given.url)
    if db.get(type(owner), owner.id, with_for_update={"key_share": True}) is None:
        raise NotFound("the patient or care team has just been removed")
    belongs = {"patient_id" if isinstance(owner, Patient) else "team_id": owner.id}
    steps = db.scalars(sa.select(Contact.step).filter_by(**belongs)).all()
    if len(steps) >= MAX_CONTACTS:
        raise Conflict(f"a patient or team may have {MAX_CONTACTS} contacts; remove one first")
    step = given.step or max(steps, default=0) + 1
    contact = Contact(**given.model_dump(exclude={"step"}), step=step, **belongs)
    db.add(contact)
    db.flush()
    _changed(db, contact, by, "added contact")
    return contact


def change(db: Session, contact_id: UUID, given: ContactChange, by: Person) -> None:
    contact = _for_change(db, contact_id)
    if given.url not in (None, contact.url):
        _check(db, given.url or "")
        contact.addressed_at = clock.now()
        outbox.withdraw(db, Notification.contact_id == contact.id)
    for name, value in given.model_dump(exclude_none=True).items():
        setattr(contact, name, value)
    _changed(db, contact, by, "changed contact")


def remove(db: Session, contact_id: UUID, by: Person, patient_id: UUID | None = None) -> None:
    """With `patient_id`, only if it is that patient's own."""
    contact = _for_change(db, contact_id)
    if patient_id not in (None, contact.patient_id):
        raise NotFound(f"this patient has no contact {contact_id}")
    outbox.withdraw(db, Notification.contact_id == contact.id)
    db.execute(sa.delete(Notification).filter_by(contact_id=contact.id, alarm_id=None))
    db.delete(contact)
    _changed(db, contact, by, "removed contact")


def test(db: Session, contact_id: UUID, by: Person) -> None:
    """Queues a message that goes the way of a high alarm's, through the notifier."""
    contact = _for_change(db, contact_id)
    earlier = db.scalars(sa.select(Notification).filter_by(contact_id=contact.id, alarm_id=None))
    if any(each.state == "pending" for each in earlier.all()):
        return
    db.execute(sa.delete(Notification).filter_by(contact_id=contact.id, alarm_id=None))
    db.add(
        Notification(
            **vars(wording.of_test(by.name)),
            contact_id=contact.id,
            recipient=contact.name,
            priority="high",
            created_at=max(clock.now(), contact.addressed_at),
        )
    )
    _changed(db, contact, by, "tested contact")


def _check(db: Session, address: str) -> None:
    if addresses.is_email(address):
        mail.require(db)
    elif not addresses.is_usable(address):
        raise Invalid(
            "url: this is no e-mail address, and Apprise cannot use it. A phone is like "
            "ntfys://ntfy.example.org/topic, a webhook like jsons://example.org/hook, and mail by "
            "a server of its own like mailtos://user:password@example.org?to=nurse@example.org"
        )


def _for_change(db: Session, contact_id: UUID) -> Contact:
    contact = db.get(Contact, contact_id, with_for_update={"key_share": True})
    if contact is None:
        raise NotFound(f"there is no contact {contact_id}")
    return contact


def _changed(db: Session, contact: Contact, by: Person, action: str) -> None:
    audit.changed(db, by, action, contact.patient_id, str(contact.id))
    after_commit(db, broker.wake, "notify")
    after_commit(db, broker.announce, "data", *filter(None, [contact.patient_id]))
