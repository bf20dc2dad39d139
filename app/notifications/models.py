from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import CheckConstraint, ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Contact(Base):
    """Of one patient, or of all the patients of a care team."""

    __tablename__ = "contacts"
    __table_args__ = (
        CheckConstraint("(patient_id IS NULL) <> (team_id IS NULL)", name="contacts_one_owner"),
    )

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID | None] = mapped_column(owned_by("patients.id"), index=True)
    team_id: Mapped[UUID | None] = mapped_column(owned_by("teams.id"), index=True)
    name: Mapped[str]
    role: Mapped[str]
    url: Mapped[str]
    """An Apprise address, or a plain e-mail address for the mail server."""
    addressed_at: Mapped[datetime] = mapped_column(default=clock.now)
    """When `url` was set. Messages from before went somewhere else."""
    step: Mapped[int]
    """Contacts of the lowest step are told at once, and each later step on escalation."""
    min_priority: Mapped[str]
    short: Mapped[bool] = mapped_column(default=False)


class MailServer(Base):
    """At most one row: the server through which plain e-mail addresses are reached."""

    __tablename__ = "mail_server"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    host: Mapped[str]
    port: Mapped[int]
    security: Mapped[str]
    username: Mapped[str]
    password: Mapped[str]
    sender: Mapped[str]


class Notification(Base):
    __tablename__ = "notifications"
    __table_args__ = (
        Index(None, "due_at", postgresql_where=text("state = 'pending'")),
        Index(None, "created_at", postgresql_where=text("error IS NOT NULL")),
        Index(None, "contact_id", "created_at"),
    )

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    alarm_id: Mapped[UUID | None] = mapped_column(owned_by("alarms.id"), index=True)
    """None for a test."""
    contact_id: Mapped[UUID | None] = mapped_column(ForeignKey("contacts.id", ondelete="SET NULL"))
    recipient: Mapped[str]
    priority: Mapped[str]
    title: Mapped[str]
    body: Mapped[str]
    brief: Mapped[str]
    """For services that take little: a line of facts, and one of figures that may be left out."""
    link: Mapped[str]
    state: Mapped[str] = mapped_column(default="pending")
    """pending, sent, failed or cancelled."""
    accepted: Mapped[list[Any]] = mapped_column(default=list)
    """The positions of those recipients in the address that have it, and get it no more."""
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    due_at: Mapped[datetime] = mapped_column(default=clock.now)
    """While it is being sent, the end of the sender's lease."""
    sent_at: Mapped[datetime | None]
