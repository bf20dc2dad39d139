from datetime import date, datetime
from uuid import UUID, uuid4

from sqlalchemy import ForeignKey, Identity, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base, owned_by


class Team(Base):
    __tablename__ = "teams"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    name: Mapped[str] = mapped_column(unique=True)
    is_default: Mapped[bool] = mapped_column(default=False)


class Membership(Base):
    __tablename__ = "memberships"

    user_id: Mapped[UUID] = mapped_column(owned_by("users.id"), primary_key=True)
    team_id: Mapped[UUID] = mapped_column(owned_by("teams.id"), primary_key=True)


class Patient(Base):
    __tablename__ = "patients"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    name: Mapped[str]
    place: Mapped[str] = mapped_column(default="")
    simulated: Mapped[bool] = mapped_column(default=False)
    team_id: Mapped[UUID] = mapped_column(ForeignKey("teams.id"), index=True)
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    record_number: Mapped[str] = mapped_column(default="", server_default="")
    birth_date: Mapped[date | None]
    indication: Mapped[str] = mapped_column(default="", server_default="")
    pacemaker: Mapped[bool] = mapped_column(default=False, server_default="false")
    discharged_at: Mapped[datetime | None]
    unknown_wearer: Mapped[bool] = mapped_column(default=False, server_default="false")
    """Stands for whoever wears an unassigned device, so that its signal is kept and looked at."""


class Standby(Base):
    __tablename__ = "standbys"
    __table_args__ = (Index(None, "patient_id", "until"),)

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"))
    since: Mapped[datetime]
    until: Mapped[datetime]
    """When its time is up, or when it was ended before that."""
    reason: Mapped[str]
    by: Mapped[str]
    ended_by: Mapped[str | None]


class Note(Base):
    __tablename__ = "notes"
    __table_args__ = (Index(None, "patient_id", "time"),)

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"))
    time: Mapped[datetime]
    author: Mapped[str]
    text: Mapped[str]
