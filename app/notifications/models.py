from datetime import datetime
from uuid import UUID, uuid4

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Contact(Base):
    __tablename__ = "contacts"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"), index=True)
    name: Mapped[str]
    role: Mapped[str]
    url: Mapped[str]
    step: Mapped[int]
    """Contacts of the lowest step are told at once, and each later step on escalation."""
    min_priority: Mapped[str]


class Notification(Base):
    __tablename__ = "notifications"
    __table_args__ = (
        Index(None, "due_at", postgresql_where=text("state = 'pending'")),
        Index(None, "created_at", postgresql_where=text("error IS NOT NULL")),
    )

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    alarm_id: Mapped[UUID] = mapped_column(owned_by("alarms.id"), index=True)
    contact_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("contacts.id", ondelete="SET NULL"), index=True
    )
    recipient: Mapped[str]
    title: Mapped[str]
    body: Mapped[str]
    state: Mapped[str] = mapped_column(default="pending")
    """pending, sent or failed."""
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    due_at: Mapped[datetime] = mapped_column(default=clock.now)
    sent_at: Mapped[datetime | None]
