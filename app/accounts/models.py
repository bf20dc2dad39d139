from datetime import datetime
from uuid import UUID, uuid4

from sqlalchemy import Identity, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class User(Base):
    __tablename__ = "users"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    username: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    password_hash: Mapped[str]
    disabled: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[datetime] = mapped_column(default=clock.now)


class Credential(Base):
    """A browser's sign-in, or a script's token. Only its hash is kept."""

    __tablename__ = "credentials"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    user_id: Mapped[UUID] = mapped_column(owned_by("users.id"), index=True)
    token_hash: Mapped[bytes] = mapped_column(unique=True)
    kind: Mapped[str]
    label: Mapped[str] = mapped_column(default="")
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    expires_at: Mapped[datetime | None]


class Display(Base):
    """A screen that may show one team's wall. Only its token's hash is kept."""

    __tablename__ = "displays"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    team_id: Mapped[UUID] = mapped_column(owned_by("teams.id"))
    label: Mapped[str]
    token_hash: Mapped[bytes] = mapped_column(unique=True)
    created_at: Mapped[datetime] = mapped_column(default=clock.now)


class SignInAttempt(Base):
    """An attempt that has not succeeded. The name is hashed: people type passwords into it."""

    __tablename__ = "sign_in_attempts"
    __table_args__ = (Index(None, "at"),)

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    name_hash: Mapped[bytes]
    address: Mapped[str]
    at: Mapped[datetime] = mapped_column(default=clock.now)
