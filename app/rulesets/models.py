from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import ForeignKey, Identity, Index, SmallInteger
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Ruleset(Base):
    """An immutable version of the patterns."""

    __tablename__ = "rulesets"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    patterns: Mapped[list[Any]]
    note: Mapped[str] = mapped_column(default="")
    based_on: Mapped[int | None] = mapped_column(ForeignKey("rulesets.id"))
    created_by: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)


class Activation(Base):
    """The latest row names the active version."""

    __tablename__ = "activations"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    ruleset_id: Mapped[int] = mapped_column(ForeignKey("rulesets.id"))
    by: Mapped[str]
    at: Mapped[datetime] = mapped_column(default=clock.now)


class Override(Base):
    """One patient's own limits for the pattern of this name, in whichever version is active."""

    __tablename__ = "overrides"

    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), primary_key=True)
    pattern: Mapped[str] = mapped_column(primary_key=True)
    change: Mapped[dict[str, Any]]
    reason: Mapped[str]
    preset: Mapped[str | None]
    by: Mapped[str]
    at: Mapped[datetime] = mapped_column(default=clock.now)


class Match(Base):
    """A window that met a pattern's bounds."""

    __tablename__ = "matches"
    __table_args__ = (Index(None, "patient_id", "start_s"),)

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    window_s: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    technical: Mapped[bool] = mapped_column(primary_key=True)
    pattern: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[UUID]
    ruleset_id: Mapped[int]
    actions: Mapped[list[Any]]
    measured: Mapped[dict[str, Any]]
    fired: Mapped[bool]
    """Enough of the last windows matched too, so the actions were taken."""
    held_back: Mapped[bool]
    """Its alarm was held back because the window is an artifact."""
    late: Mapped[bool]
