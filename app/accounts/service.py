"""Users and their tokens."""

from datetime import timedelta
from uuid import UUID

import sqlalchemy as sa
from argon2 import PasswordHasher
from sqlalchemy.orm import Session

from app.accounts import tokens
from app.accounts.models import Credential, User
from app.accounts.schemas import UserChange, UserIn, UserOut
from app.api.errors import Conflict, NotFound
from app.audit import service as audit
from app.patients import teams
from app.patients.models import Membership
from app.patients.staff import Person
from app.runtime import clock

MAX_TOKENS = 100
HASHER = PasswordHasher()


def create(db: Session, given: UserIn, by: Person) -> User:
    _one_change_at_a_time(db)
    if named(db, given.username):
        raise Conflict(f"there is already a user {given.username}")
    user = User(username=given.username, role=given.role, password_hash=HASHER.hash(given.password))
    db.add(user)
    db.flush()
    team_ids = [teams.default_id(db)] if given.team_ids is None else given.team_ids
    teams.set_memberships(db, user.id, team_ids)
    audit.changed(db, by, f"created {user.role}", subject=user.username)
    return user


def change(db: Session, user_id: UUID, given: UserChange, by: Person) -> User:
    _one_change_at_a_time(db)
    user = db.get(User, user_id)
    if user is None:
        raise NotFound(f"there is no user {user_id}")
    if user.id == by.user_id and (given.disabled or given.role not in (None, user.role)):
        raise Conflict("you cannot disable yourself or change your own role; ask another admin")
    if given.role is not None:
        user.role = given.role
    if given.disabled is not None:
        user.disabled = given.disabled
    if given.team_ids is not None:
        teams.set_memberships(db, user.id, given.team_ids)
    if given.password is not None:
        user.password_hash = HASHER.hash(given.password)
    if given.password is not None or given.disabled:
        ended = sa.delete(Credential).where(
            Credential.user_id == user.id, Credential.id.is_distinct_from(by.credential_id)
        )
        db.execute(ended if given.disabled else ended.where(Credential.kind == "sign-in"))
    fields = ", ".join(given.model_dump(exclude_none=True))
    audit.changed(db, by, "changed user", subject=f"{user.username}: {fields}")
    return user


def named(db: Session, username: str) -> User | None:
    if not username.isprintable():
        return None
    return db.scalar(sa.select(User).where(User.username == username.strip().lower()))


def any_admin(db: Session) -> bool:
    return bool(db.scalar(sa.select(sa.exists().where(User.role == "admin", ~User.disabled))))


def shown(db: Session, user: User) -> UserOut:
    team_ids = db.scalars(sa.select(Membership.team_id).where(Membership.user_id == user.id))
    return UserOut(
        id=user.id,
        username=user.username,
        role=user.role,
        disabled=user.disabled,
        team_ids=list(team_ids),
    )


def issue(
    db: Session, user_id: UUID, kind: str, lifetime: timedelta | None, label: str = ""
) -> tuple[Credential, str]:
    token = tokens.new("hlu")
    credential = Credential(
        user_id=user_id,
        token_hash=tokens.digest(token),
        kind=kind,
        label=label,
        expires_at=clock.now() + lifetime if lifetime else None,
    )
    db.add(credential)
    db.flush()
    return credential, token


def issue_token(
    db: Session, user_id: UUID, label: str, days: int | None, by: Person
) -> tuple[Credential, str]:
    user = db.get(User, user_id)
    if user is None:
        raise NotFound(f"there is no user {user_id}")
    held = sa.select(sa.func.count()).where(
        Credential.user_id == user_id, Credential.kind == "token"
    )
    if db.execute(held).scalar_one() >= MAX_TOKENS:
        raise Conflict(f"a user may hold {MAX_TOKENS} tokens; revoke one first")
    audit.changed(db, by, "issued token", subject=user.username)
    return issue(db, user_id, "token", timedelta(days=days) if days else None, label)


def revoke_token(db: Session, token_id: UUID, by: Person) -> None:
    credential = db.get(Credential, token_id)
    if credential is None:
        raise NotFound(f"there is no token {token_id}")
    db.delete(credential)
    audit.changed(db, by, "revoked token", subject=str(token_id))


def _one_change_at_a_time(db: Session) -> None:
    db.execute(sa.text("LOCK TABLE users IN SHARE ROW EXCLUSIVE MODE"))
