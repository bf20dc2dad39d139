from datetime import datetime
from uuid import UUID

from sqlalchemy import Identity, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base


class AuditEntry(Base):
    """A trigger refuses changes. Entries outlive an erased patient, so they hold only ids."""

    __tablename__ = "audit_entries"
    __table_args__ = (Index(None, "patient_id", "id"), Index(None, "actor", "id"))

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    at: Mapped[datetime] = mapped_column(default=clock.now)
    actor: Mapped[str]
    action: Mapped[str]
    patient_id: Mapped[UUID | None]
    subject: Mapped[str | None]
