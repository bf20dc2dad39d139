from datetime import datetime
from uuid import UUID

from sqlalchemy import ForeignKey, Identity
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Pairing(Base):
    """A patient's open code, and the device that their last code gave."""

    __tablename__ = "pairings"

    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), primary_key=True)
    code_hash: Mapped[bytes | None] = mapped_column(unique=True)
    """None once used or withdrawn."""
    expires_at: Mapped[datetime]
    issued_by: Mapped[str]
    device_id: Mapped[UUID | None] = mapped_column(ForeignKey("devices.id", ondelete="SET NULL"))
    paired_at: Mapped[datetime | None]


class PairingAttempt(Base):
    """A try at a code that has not succeeded."""

    __tablename__ = "pairing_attempts"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    address: Mapped[str]
    at: Mapped[datetime] = mapped_column(default=clock.now)
