"""A patient's contacts."""

from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, Invalid, NotFound
from app.audit import service as audit
from app.notifications import sending
from app.notifications.models import Contact
from app.notifications.schemas import ContactIn, ContactOut
from app.patients import service as patients
from app.patients.staff import Person

MAX_CONTACTS = 50


def add(db: Session, patient_id: UUID, given: ContactIn, by: Person) -> Contact:
    if not sending.is_address(given.url):
        raise Invalid(
            "url: Apprise cannot use this address. E-mail is like "
            "mailtos://user:password@smtp.example.org?from=ward@example.org&to=nurse@example.org, "
            "and a webhook like jsons://example.org/hook"
        )
    patients.lock(db, [patient_id])
    steps = db.scalars(sa.select(Contact.step).where(Contact.patient_id == patient_id)).all()
    if len(steps) >= MAX_CONTACTS:
        raise Conflict(f"a patient may have {MAX_CONTACTS} contacts; remove one first")
    step = given.step or max(steps, default=0) + 1
    contact = Contact(**given.model_dump(exclude={"step"}), step=step, patient_id=patient_id)
    db.add(contact)
    db.flush()
    audit.changed(db, by, "added contact", patient_id, str(contact.id))
    return contact


def remove(db: Session, patient_id: UUID, contact_id: UUID, by: Person) -> None:
    patients.lock(db, [patient_id])
    contact = db.get(Contact, contact_id)
    if contact is None or contact.patient_id != patient_id:
        raise NotFound(f"this patient has no contact {contact_id}")
    db.delete(contact)
    audit.changed(db, by, "removed contact", patient_id, str(contact_id))


def shown(contact: Contact) -> ContactOut:
    return ContactOut(**vars(contact), service=contact.url.partition(":")[0])
