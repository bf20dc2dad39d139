"""Screens that show one team's wall, and can do nothing else. They last until revoked."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.accounts import tokens
from app.accounts.models import Display
from app.accounts.schemas import DisplayIn
from app.api.errors import NotFound
from app.audit import service as audit
from app.patients import teams
from app.patients.staff import Person


def add(db: Session, given: DisplayIn, by: Person) -> tuple[Display, str]:
    token = tokens.new("hlw")
    team_id = teams.choose(db, given.team_id, by)
    display = Display(team_id=team_id, label=given.label, token_hash=tokens.digest(token))
    db.add(display)
    db.flush()
    audit.changed(db, by, "added display", subject=f"{display.id}: {display.label}")
    return display, token


def revoke(db: Session, display_id: UUID, by: Person) -> None:
    display = db.get(Display, display_id)
    if display is None:
        raise NotFound(f"there is no display {display_id}")
    db.delete(display)
    audit.changed(db, by, "revoked display", subject=f"{display.id}: {display.label}")
