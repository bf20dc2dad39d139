from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import Identity, Index, Integer, SmallInteger, text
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
    engine_version: Mapped[int] = mapped_column(SmallInteger, server_default="1")
    """The `Sensor.version` that measured it. It says nothing of a summary."""
    machine: Mapped[dict[str, Any] | None]
    """If a person's corrections changed it, the `measured`, `reason` and `detail` from before."""


class SignalMinute(Base):
    """One clock minute of one input, in the waveform codec."""

    __tablename__ = "signal_minutes"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    input: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    held: Mapped[int]
    """Bit n is set if a frame covered second n, even with samples marked missing."""
    samples: Mapped[bytes]
    """Empty while all are in the tail."""
    tail: Mapped[bytes] = mapped_column(server_default="")
    """Packed pieces that follow `samples`."""
    filled: Mapped[int | None] = mapped_column(Integer)
    """No sample is stored from this offset on. Release 0.1 left it unknown."""
    ahead: Mapped[bool] = mapped_column(server_default="false")
    """Some of it arrived before the time that it bears, so the device's clock was fast."""


class Lead(Base):
    """One ECG lead of an upload. The analysed one's samples are the assignment's first input."""

    __tablename__ = "leads"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    position: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    name: Mapped[str]
    counts_per_mv: Mapped[float]
    analysed: Mapped[bool]
    clean_share: Mapped[float | None]
    """How much of a sample of it the engine could read. None for an only lead."""


class LeadMinute(Base):
    """One clock minute of a lead that is not analysed, in the waveform codec."""

    __tablename__ = "lead_minutes"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(SmallInteger, primary_key=True)
    samples: Mapped[bytes]


class DueMinute(Base):
    """A minute that awaits its final pass. Its patient's lock guards the row.

    The times have no index: the table is small, and its rows change every second.
    """

    __tablename__ = "due_minutes"

    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[UUID]
    kind: Mapped[str]
    live_from_s: Mapped[int | None] = mapped_column(SmallInteger)
    """The first window, from the minute's start, with signal that no pass has seen."""
    live_at: Mapped[datetime | None]
    final_at: Mapped[datetime]
    ruleset_id: Mapped[int]
    received_at: Mapped[datetime]
    """This and the ruleset are those of the last frame that the minute can see."""


class DisputedPiece(Base):
    """Samples that disagree with those in `signal_minutes`."""

    __tablename__ = "disputed_pieces"
    __table_args__ = (Index(None, "assignment_id", "start_s", "id"),)

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"))
    start_s: Mapped[int]
    input: Mapped[int] = mapped_column(SmallInteger)
    displaced: Mapped[bool]
    """They were stored once, and gave way to others."""
    piece: Mapped[bytes]


class Disagreement(Base):
    """Frames gave different values for the same samples."""

    __tablename__ = "disagreements"
    __table_args__ = (Index(None, "last_at"),)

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
    memory: Mapped[bytes | None]
    """What the pipeline knew of the wearer at the minute's end."""
    engine_version: Mapped[int] = mapped_column(SmallInteger, server_default="1")
