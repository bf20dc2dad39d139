"""Care teams. Every patient has one, so somebody is always responsible."""

from collections.abc import Iterable
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, Forbidden, NotFound
from app.audit import service as audit
from app.patients.models import Membership, Patient, Team
from app.patients.staff import Person


def ensure_default(db: Session) -> None:
    if db.scalar(sa.select(Team.id).where(Team.is_default)) is None:
        db.add(Team(name="Default team", is_default=True))


def default_id(db: Session) -> UUID:
    return db.scalars(sa.select(Team.id).where(Team.is_default)).one()


def visible_to(person: Person) -> sa.Select[Team]:
    query = sa.select(Team)
    if person.is_admin:
        return query
    return query.join(Membership).where(Membership.user_id == person.user_id)


def choose(db: Session, team_id: UUID | None, by: Person) -> UUID:
    """The team for a patient whom `by` adds or moves."""
    query = visible_to(by).order_by(Team.is_default.desc(), Team.name)
    query = query.with_for_update(of=Team, read=True, key_share=True)
    team = db.scalar(query.where(Team.id == team_id) if team_id else query.limit(1))
    if team is None and team_id:
        raise NotFound(f"there is no care team {team_id} among yours")
    if team is None:
        raise Forbidden("you are in no care team; ask an admin to add you to one")
    return team.id


def set_memberships(db: Session, user_id: UUID, team_ids: Iterable[UUID]) -> None:
    db.execute(sa.delete(Membership).where(Membership.user_id == user_id))
    db.add_all(Membership(user_id=user_id, team_id=_get(db, each).id) for each in set(team_ids))


def name(db: Session, team_id: UUID | None, new_name: str, by: Person) -> Team:
    """Renames a team, or with no id creates one."""
    db.execute(sa.text("LOCK TABLE teams IN SHARE ROW EXCLUSIVE MODE"))
    team = _get(db, team_id) if team_id else Team()
    if db.scalar(sa.select(Team.id).where(Team.name == new_name)) not in (None, team_id):
        raise Conflict(f"there is already a care team called {new_name}")
    team.name = new_name
    db.add(team)
    db.flush()
    audit.changed(db, by, "renamed team" if team_id else "created team", subject=new_name)
    return team


def remove(db: Session, team_id: UUID, by: Person) -> None:
    team = _get(db, team_id)
    if team.is_default:
        raise Conflict("the default team cannot be removed")
    unassigned = sa.update(Patient).where(Patient.team_id == team_id, Patient.unknown_wearer)
    db.execute(unassigned.values(team_id=default_id(db)))
    if db.scalar(sa.select(sa.exists().where(Patient.team_id == team_id))):
        raise Conflict("the team still has patients; move them to another team first")
    db.delete(team)
    audit.changed(db, by, "removed team", subject=team.name)


def _get(db: Session, team_id: UUID) -> Team:
    team = db.get(Team, team_id, with_for_update=True)
    if team is None:
        raise NotFound(f"there is no care team {team_id}")
    return team
