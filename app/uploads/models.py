from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Upload(Base):
    """A recording from a file. Once read, its data hangs from a device of its own."""

    __tablename__ = "uploads"
    __table_args__ = (UniqueConstraint("patient_id", "digest"),)

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"))
    digest: Mapped[bytes]
    """SHA-256 over the files' contents, and the sensor, channel and record chosen from them."""
    name: Mapped[str]
    options: Mapped[dict[str, Any]]
    uploaded_by: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    state: Mapped[str] = mapped_column(default="waiting", index=True)
    """waiting, read or failed."""
    attempts: Mapped[int] = mapped_column(default=0)
    share_read: Mapped[float] = mapped_column(default=0)
    error: Mapped[str | None]
    device_id: Mapped[UUID | None] = mapped_column(owned_by("devices.id"), unique=True)
    parcels: Mapped[int] = mapped_column(default=0)
    """How many it put in the inbox."""
    start: Mapped[datetime | None]
    end: Mapped[datetime | None]
    calibrated: Mapped[bool] = mapped_column(default=True)
    notes: Mapped[list[Any]] = mapped_column(default=list)


class UploadPiece(Base):
    """Part of a file that waits to be read. It goes in the commit that stores the signal."""

    __tablename__ = "upload_pieces"

    upload_id: Mapped[UUID] = mapped_column(owned_by("uploads.id"), primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    file_name: Mapped[str]
    content: Mapped[bytes]
