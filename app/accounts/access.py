"""Who is calling, and what they may see. Read from the database on every request."""

import hmac
from typing import Annotated
from uuid import UUID

import sqlalchemy as sa
from fastapi import Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy.orm import Session

from app.accounts import tokens
from app.api.errors import Forbidden, NotFound, Refusal, Unauthenticated
from app.api.transaction import Transaction
from app.patients.models import Patient
from app.patients.staff import Person
from app.runtime.database import sql
from app.runtime.settings import settings

COOKIE = "heartloom"
CSRF_HEADER = "X-CSRF-Token"
AUTOMATION = "(bootstrap token)"
DISPLAY = "display"
_LONGEST_COOKIE_S = 400 * 86_400
"""The most that browsers keep one for. The wall's page renews it."""

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
"""Puts the token in the OpenAPI description."""


class OnlyTheWall(Forbidden):
    """A display asked for something of the staff's."""


def person_of(db: Session, request: Request) -> Person:
    """The member of staff who calls."""
    person = watcher_of(db, request)
    if person.role == DISPLAY:
        raise OnlyTheWall("a display's sign-in only shows the wall")
    return person


def watcher_of(db: Session, request: Request) -> Person:
    """The caller, who may be a display, by bearer token or else by cookie."""
    cookie = request.cookies.get(COOKIE)
    by_cookie = cookie is not None and "authorization" not in request.headers
    token = cookie if cookie and by_cookie else tokens.bearer(request.headers.get("authorization"))
    person = _find(db, token, "sign-in" if by_cookie else "token") or display_of(db, token)
    if person is None:
        if sql(db, "SELECT 1 FROM devices WHERE token_hash = %(h)s", h=tokens.digest(token)):
            raise Forbidden("a device's token works only on the device routes")
        raise Unauthenticated("the sign-in has ended" if by_cookie else _UNKNOWN)
    if by_cookie and request.method not in ("GET", "HEAD"):
        sent = request.headers.get(CSRF_HEADER, "")
        if not hmac.compare_digest(tokens.digest(sent), tokens.digest(tokens.csrf_for(token))):
            raise Forbidden(f"a request with a cookie needs the {CSRF_HEADER} header of /me")
    return person


def display_of(db: Session, token: str) -> Person | None:
    query = "SELECT label, team_id FROM displays WHERE token_hash = %(hash)s"
    for row in sql(db, query, hash=tokens.digest(token)):
        return Person(f"(display) {row.label}", DISPLAY, display_team_id=row.team_id)
    return None


def set_cookie(request: Request, response: Response, token: str, lasting: bool = False) -> None:
    """A lasting one survives a restart of the browser."""
    local = request.url.hostname in ("127.0.0.1", "localhost", "::1")
    plain = request.url.scheme == "http" and (local or settings().insecure_cookies)
    max_age = _LONGEST_COOKIE_S if lasting else None
    response.set_cookie(COOKIE, token, max_age, httponly=True, samesite="lax", secure=not plain)


def not_a_device(db: Session, token: str) -> Refusal:
    """The answer to a token that no device holds, on a device's route."""
    if _find(db, token, "token") or display_of(db, token):
        return Forbidden("this route is for devices; use a device's token")
    return Unauthenticated(_UNKNOWN)


_UNKNOWN = "the token is unknown, expired or revoked"


def _find(db: Session, token: str, kind: str) -> Person | None:
    given = tokens.digest(token)
    bootstrap = settings().bootstrap_token
    expected = tokens.digest(bootstrap.get_secret_value()) if bootstrap else b""
    if kind == "token" and hmac.compare_digest(given, expected):
        return Person(AUTOMATION, "admin")
    rows = sql(
        db,
        """SELECT u.username AS name, u.role, u.id AS user_id, c.id AS credential_id
        FROM credentials c JOIN users u ON u.id = c.user_id
        WHERE c.token_hash = %(hash)s AND c.kind = %(kind)s AND NOT u.disabled
          AND (c.expires_at IS NULL OR c.expires_at > now())""",
        hash=given,
        kind=kind,
    )
    return Person(**rows[0]._asdict()) if rows else None


def _staff(request: Request, db: Transaction, _: Bearer) -> Person:
    return person_of(db, request)


Staff = Annotated[Person, Depends(_staff)]


def _watcher(request: Request, db: Transaction, _: Bearer) -> Person:
    return watcher_of(db, request)


Watcher = Annotated[Person, Depends(_watcher)]
"""Staff, or a display."""


async def _admin(person: Staff) -> Person:
    if not person.is_admin:
        raise Forbidden("only an admin may do this")
    return person


Admin = Annotated[Person, Depends(_admin)]


def visible_patient(patient_id: UUID, person: Staff, db: Transaction) -> Patient:
    """Another team's patient gets the same answer as none."""
    patient = db.scalar(sa.select(Patient).where(Patient.id == patient_id, person.sees(Patient.id)))
    if patient is None:
        raise NotFound(f"there is no patient {patient_id} among yours")
    return patient


OwnPatient = Annotated[Patient, Depends(visible_patient)]
