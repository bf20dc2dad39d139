from datetime import datetime
from uuid import UUID

from sqlalchemy import Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime.database import Base, owned_by


class Command(Base):
    """A request for the raw signal of one span."""

    __tablename__ = "commands"
    __table_args__ = (
        UniqueConstraint("assignment_id", "start_s", "end_s"),
        Index(None, "assignment_id", "expires_at", postgresql_where=text("state = 'open'")),
    )

    id: Mapped[UUID] = mapped_column(primary_key=True, server_default=text("gen_random_uuid()"))
    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"))
    start_s: Mapped[int]
    end_s: Mapped[int]
    state: Mapped[str]
    """open, fulfilled, declined or expired."""
    cause: Mapped[str]
    answer: Mapped[str | None]
    expires_at: Mapped[datetime]
