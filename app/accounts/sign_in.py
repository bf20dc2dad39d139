"""Checking a password, and throttling guesses."""

import threading
from contextlib import suppress
from datetime import timedelta
from functools import cache

import sqlalchemy as sa
from argon2.exceptions import VerificationError
from sqlalchemy.orm import Session

from app.accounts import service, tokens
from app.accounts.models import Credential, SignInAttempt, User
from app.api.errors import TooMany
from app.audit import service as audit
from app.patients.staff import Person
from app.runtime import clock
from app.runtime.database import sql
from app.runtime.settings import settings

THROTTLE = timedelta(minutes=5)
FAILURES_FOR_NAME_AND_ADDRESS = 10
FAILURES_FOR_NAME = 50
FAILURES_FOR_ADDRESS = 100

_THROTTLE_LOCK = 0x484C03
_hashing = threading.Semaphore(2)
"""Each check takes 64 MiB and a core."""


def count_attempt(db: Session, username: str, address: str) -> None:
    """Commit this before checking the password, so that parallel guesses all count."""
    sql(db, "SELECT pg_advisory_xact_lock(%(key)s)", key=_THROTTLE_LOCK)
    same_name = SignInAttempt.name_hash == _name_hash(username)
    same_address = SignInAttempt.address == address
    count = sa.func.count()
    failures = db.execute(
        sa.select(
            count.filter(same_name & same_address).label("of_both"),
            count.filter(same_name).label("of_name"),
            count.filter(same_address).label("of_address"),
        ).where(SignInAttempt.at > clock.now() - THROTTLE)
    ).one()
    if (
        failures.of_both >= FAILURES_FOR_NAME_AND_ADDRESS
        or failures.of_name >= FAILURES_FOR_NAME
        or failures.of_address >= FAILURES_FOR_ADDRESS
    ):
        raise TooMany("too many failed sign-ins; wait five minutes", THROTTLE.seconds)
    db.add(SignInAttempt(name_hash=_name_hash(username), address=address))


def check(db: Session, username: str, password: str, address: str) -> User | None:
    """Takes as long for an unknown name as for a wrong password."""
    user = service.named(db, username)
    right = False
    with _hashing, suppress(VerificationError):
        right = service.HASHER.verify(user.password_hash if user else _decoy(), password)
    if user is None:
        return None
    if not right or user.disabled:
        audit.changed(db, Person(user.username, user.role), "failed to sign in", subject=address)
        return None
    db.execute(
        sa.delete(SignInAttempt).where(
            SignInAttempt.name_hash == _name_hash(username), SignInAttempt.address == address
        )
    )
    return user


def start(db: Session, user: User, address: str) -> str:
    """The cookie's value."""
    audit.changed(db, Person(user.username, user.role), "signed in", subject=address)
    return service.issue(db, user.id, "sign-in", timedelta(hours=settings().sign_in_hours))[1]


def forget_expired(db: Session) -> None:
    now = clock.now()
    db.execute(sa.delete(SignInAttempt).where(SignInAttempt.at < now - THROTTLE))
    db.execute(
        sa.delete(Credential).where(Credential.kind == "sign-in", Credential.expires_at < now)
    )


def _name_hash(username: str) -> bytes:
    return tokens.digest(username.strip().lower())


@cache
def _decoy() -> str:
    return service.HASHER.hash(tokens.new("decoy"))
