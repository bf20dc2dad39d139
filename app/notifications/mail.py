"""The mail server, set up once so that a contact needs only a plain e-mail address."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from app.api.errors import Conflict, Invalid
from app.audit import service as audit
from app.notifications import addresses
from app.notifications.models import Contact, MailServer
from app.notifications.schemas import MailServerIn
from app.patients.staff import Person

_ONLY_ROW = 1
_USUAL_PORTS = {"starttls": 587, "tls": 465, "none": 25}


def server(db: Session) -> MailServer | None:
    return db.get(MailServer, _ONLY_ROW)


def require(db: Session) -> None:
    """Keeps the mail server from being removed until this transaction ends."""
    if db.get(MailServer, _ONLY_ROW, with_for_update={"read": True}) is None:
        raise Invalid(
            "url: a plain e-mail address needs a mail server; "
            "set one up on the Notifications page first"
        )


def set_up(db: Session, given: MailServerIn, by: Person) -> MailServer:
    fields = given.model_dump() | {
        "port": given.port or _USUAL_PORTS[given.security],
        "password": _password(given, server(db)),
    }
    wanted = MailServer(**fields)
    if not addresses.recipients(given.sender, wanted):
        raise Invalid("sender: mail cannot be sent from this address")
    row = insert(MailServer).values(id=_ONLY_ROW, **fields)
    db.execute(row.on_conflict_do_update(index_elements=[MailServer.id], set_=fields))
    audit.changed(db, by, "set up mail server", subject=given.host)
    return wanted


def remove(db: Session, by: Person) -> None:
    db.execute(sa.delete(MailServer))
    if count := sum(map(addresses.is_email, db.scalars(sa.select(Contact.url)))):
        raise Conflict(f"contacts with a plain e-mail address ({count}) need it; change them first")
    audit.changed(db, by, "removed mail server")


def _password(given: MailServerIn, stored: MailServer | None) -> str:
    """The stored one is kept only for the account that it was given for."""
    if not given.username:
        return ""
    if given.password:
        return given.password
    if stored and (stored.host, stored.username) == (given.host, given.username):
        return stored.password
    raise Invalid("password: give the password of this username on this server")
