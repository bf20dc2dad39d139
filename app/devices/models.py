from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Identity
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Device(Base):
    __tablename__ = "devices"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    kind: Mapped[str]
    label: Mapped[str] = mapped_column(default="")
    sample_rate_hz: Mapped[float]
    counts_per_mv: Mapped[float]
    mode: Mapped[str]
    method: Mapped[str] = mapped_column(default="auto")
    options: Mapped[dict[str, Any]] = mapped_column(default=dict)
    token_hash: Mapped[bytes | None] = mapped_column(unique=True)
    """None once revoked."""
    uploaded: Mapped[bool] = mapped_column(default=False)
    """Stands for a recording from a file, which raises no alarms."""
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    watched_since: Mapped[datetime] = mapped_column(default=clock.now)
    """Silence counts from here at the earliest: enrolment, a new token, patient or mode."""
    live_until: Mapped[datetime | None]
    """Until then it is told to stream, whatever its mode."""


class StoredAssignment(Base):
    """One device on one patient. All measured data hangs from the assignment of its time."""

    __tablename__ = "assignments"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    device_id: Mapped[UUID] = mapped_column(owned_by("devices.id"), index=True)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), index=True)
    since_s: Mapped[int] = mapped_column(default=0)
    """0 for a device's first assignment, which takes all older data."""
    until_s: Mapped[int | None]
    status_s: Mapped[int | None]
    battery_percent: Mapped[int | None]
    located_s: Mapped[int | None]
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]


class Traffic(Base):
    """Apart from `devices`, so that accepting frames never waits for a lock on the device."""

    __tablename__ = "traffic"

    device_id: Mapped[UUID] = mapped_column(owned_by("devices.id"), primary_key=True)
    last_frame_at: Mapped[datetime | None]
    clock_fault_at: Mapped[datetime | None]
    signal_until_s: Mapped[int | None]
    """Up to when it has sent measurements, but no later than they arrived."""
    last_signal_at: Mapped[datetime | None]
    """When it last sent new measurements of the present."""
    clock_offset_s: Mapped[float | None]
    """Its clock less the gateway's, when it last stated it. Slow is negative."""
    clock_stated_at: Mapped[datetime | None]
    requests: Mapped[int] = mapped_column(default=0)
    bytes: Mapped[int] = mapped_column(default=0)
    summaries: Mapped[int] = mapped_column(default=0)
    samples: Mapped[int] = mapped_column(default=0)
