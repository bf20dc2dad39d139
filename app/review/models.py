from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Identity, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Revision(Base):
    """Counts the changes to a patient's reviewed results. The patient's lock guards it."""

    __tablename__ = "revisions"

    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), primary_key=True)
    number: Mapped[int]


class StoredCorrection(Base):
    """Never deleted but with its recording: one that is undone says so."""

    __tablename__ = "corrections"
    __table_args__ = (Index(None, "assignment_id", "end_s"),)

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"))
    action: Mapped[str]
    start_s: Mapped[float]
    end_s: Mapped[float]
    beats: Mapped[bytes]
    """Little-endian float64 Unix seconds, rising."""
    label: Mapped[str | None]
    kind: Mapped[str | None]
    new_kind: Mapped[str | None]
    made_by: Mapped[str]
    made_at: Mapped[datetime] = mapped_column(default=clock.now)
    undone_by: Mapped[str | None]
    undone_at: Mapped[datetime | None]
    revision: Mapped[int]
    """That which it made, or its undoing did."""


class Reanalysis(Base):
    __tablename__ = "reanalyses"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), index=True)
    device_id: Mapped[UUID | None] = mapped_column(owned_by("devices.id"))
    start_s: Mapped[int]
    end_s: Mapped[int]
    asked_by: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    state: Mapped[str] = mapped_column(default="running", index=True)
    """running, done or failed."""
    unfinished: Mapped[list[Any]]
    """[assignment, the start of its next minute] for each."""
    minutes: Mapped[int]
    minutes_done: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    revision: Mapped[int]
    """That which its last slice made."""


class ShapeSet(Base):
    """The shapes of one assignment's beats. They can be worked out again from its signal."""

    __tablename__ = "shape_sets"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    templates: Mapped[bytes] = mapped_column(default=b"")
    """Little-endian float32 rows. Shape n is row n - 1."""


class ShapeMinute(Base):
    __tablename__ = "shape_minutes"

    assignment_id: Mapped[int] = mapped_column(
        owned_by("shape_sets.assignment_id"), primary_key=True
    )
    start_s: Mapped[int] = mapped_column(primary_key=True)
    digest: Mapped[bytes]
    """SHA-256 of the `analysed_minutes.beats` that it describes."""
    shapes: Mapped[bytes]
    """Little-endian uint16 for each of those beats; 0 for one like no other."""
