"""Writes entries in the caller's transaction, so that nothing is done without its record."""

import time
from typing import Protocol
from uuid import UUID

from sqlalchemy.orm import Session

from app.audit.models import AuditEntry
from app.runtime.database import after_commit

REPEAT_S = 300
"""A live page reads again every few seconds; the same read is recorded once in this time."""

_Read = tuple[str, str, UUID | None]
_recorded: dict[_Read, float] = {}


class Actor(Protocol):
    """Whoever is named in an entry."""

    @property
    def name(self) -> str: ...


def changed(
    db: Session, by: Actor, action: str, patient_id: UUID | None = None, subject: str | None = None
) -> None:
    """`subject` names a thing by its id, and never holds a patient's data."""
    db.add(AuditEntry(actor=by.name, action=action, patient_id=patient_id, subject=subject))


def read(db: Session, by: Actor, what: str, patient_id: UUID | None = None) -> None:
    key = (by.name, what, patient_id)
    if _recorded.get(key, 0.0) < time.monotonic():
        changed(db, by, f"read {what}", patient_id)
        after_commit(db, _remember, key)


def _remember(key: _Read) -> None:
    if len(_recorded) > 20_000:
        _recorded.clear()
    _recorded[key] = time.monotonic() + REPEAT_S
