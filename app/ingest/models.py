from datetime import datetime
from uuid import UUID

from sqlalchemy import Identity, Index, SmallInteger
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime.database import Base, owned_by

# The first three tables have no foreign keys: checking them would cost as much as the insert.


class StoredSummary(Base):
    """A summary as it was sent. It stays when raw signal supersedes its observation."""

    __tablename__ = "summaries"

    device_id: Mapped[UUID] = mapped_column(primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    frame: Mapped[bytes]


class Receipt(Base):
    """Any other frame that was accepted, so that its repeat counts as a duplicate."""

    __tablename__ = "receipts"

    device_id: Mapped[UUID] = mapped_column(primary_key=True)
    start_s: Mapped[int] = mapped_column(primary_key=True)
    digest: Mapped[bytes] = mapped_column(primary_key=True)


class Parcel(Base):
    """Accepted frames that wait for a worker. The row goes in the commit of their results."""

    __tablename__ = "inbox"
    __table_args__ = (Index(None, "lane", "id"),)

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    device_id: Mapped[UUID]
    lane: Mapped[int] = mapped_column(SmallInteger)
    ruleset_id: Mapped[int]
    """The version that was active when the frames were accepted; it decides them."""
    received_at: Mapped[datetime]
    frames: Mapped[bytes]


class SetAside(Base):
    """A frame that could not be processed, kept for an admin to retry."""

    __tablename__ = "set_aside"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    device_id: Mapped[UUID] = mapped_column(owned_by("devices.id"))
    received_at: Mapped[datetime]
    frame: Mapped[bytes]
    error: Mapped[str]


class PassedProbe(Base):
    """A probe that a live worker has taken from the inbox, until the heartbeat takes it."""

    __tablename__ = "passed_probes"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    received_at: Mapped[datetime]
