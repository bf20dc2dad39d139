from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import Index, SmallInteger, text
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime.database import Base, owned_by


class Observation(Base):
    """The measurements of one window. No foreign keys, for the sake of the insert rate."""

    __tablename__ = "observations"

    patient_id: Mapped[UUID] = mapped_column(primary_key=True)
    window_s: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    assignment_id: Mapped[int] = mapped_column(primary_key=True)
    source: Mapped[str]
    """summary or raw."""
    measured: Mapped[dict[str, Any]]
    quality: Mapped[float | None]
    reason: Mapped[str | None]
    detail: Mapped[dict[str, Any] | None]
    """For 10 s, what the sensor's view needs; for 300 s, each metric's [lowest, highest]."""
    partial: Mapped[bool]
    """Its last second is not held, so it may yet change: it can raise an alarm, not clear one."""
    artifact: Mapped[bool]
    late: Mapped[bool]


class SignalMinute(Base):
    """One clock minute of one input, in the waveform codec."""

    __tablename__ = "signal_minutes"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    input: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    held: Mapped[int]
    """Bit n is set if a frame covered second n, even with samples marked missing."""
    samples: Mapped[bytes]


class Disagreement(Base):
    """A frame gave other values for samples already stored. The stored ones were kept."""

    __tablename__ = "disagreements"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    input: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    samples: Mapped[int]
    last_at: Mapped[datetime]


class AnalysedMinute(Base):
    """The beats, breaths and pieces of episodes in one clock minute; times count from its start."""

    __tablename__ = "analysed_minutes"
    __table_args__ = (
        Index(None, "assignment_id", "start_s", postgresql_where=text("episodes IS NOT NULL")),
    )

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    beats: Mapped[bytes]
    """Little-endian float32 pairs: seconds, and the NN interval in ms or NaN."""
    labels: Mapped[str]
    breaths: Mapped[bytes]
    """Little-endian float32 seconds."""
    episodes: Mapped[list[Any] | None]
    """[kind, start, end] for each piece."""
