from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Integer
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class ReportVersion(Base):
    """A draft, or once it is signed, a row that never changes and needs no other to be shown."""

    __tablename__ = "reports"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), index=True)
    device_id: Mapped[UUID | None]
    """Set for one recording alone. No foreign key: the report outlives a removed upload."""
    start: Mapped[datetime]
    end: Mapped[datetime]
    timezone: Mapped[str]
    version: Mapped[int] = mapped_column(Integer, default=1)
    amends_id: Mapped[UUID | None] = mapped_column(unique=True)
    reason: Mapped[str | None]
    """Why the version before was amended."""
    created_by: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    conclusion: Mapped[str] = mapped_column(default="")
    revision: Mapped[int] = mapped_column(Integer, default=0)
    """Counts the edits of the conclusion."""
    edited_by: Mapped[str | None]
    picked: Mapped[list[Any]] = mapped_column(default=list)
    """The fields of a `strips.Choice` for each strip that a person added, with its `device_id`."""
    left_out: Mapped[list[Any]] = mapped_column(default=list)
    """The ids of suggested strips that a person removed."""
    signed_by: Mapped[str | None]
    signed_at: Mapped[datetime | None]
    review_revision: Mapped[int | None]
    """The patient's, when it was signed."""
    content: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    document: Mapped[str | None] = mapped_column(deferred=True)
    """The HTML as it was signed, so that no later layout or wording changes it."""
