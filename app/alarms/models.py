from datetime import datetime
from typing import Any, Literal
from uuid import UUID, uuid4

from sqlalchemy import ForeignKey, Identity, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from app.alarms import wording
from app.alarms.episodes import Episode, recency
from app.runtime import clock
from app.runtime.database import Base, owned_by

URGENCY = {"low": 1, "medium": 2, "high": 3}

Kind = Literal["body", "equipment", "call"]


class Alarm(Base):
    """Open while it is active or unacknowledged. One is open for each patient and cause."""

    __tablename__ = "alarms"
    __table_args__ = (
        Index(None, "patient_id", "cause", unique=True, postgresql_where=text("open")),
        Index(None, "patient_id", "onset"),
        Index(None, "onset", "id"),
        Index(None, "event_id"),
        Index(None, "shelved_until", postgresql_where=text("shelved_until IS NOT NULL")),
    )

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients.id"))
    assignment_id: Mapped[int] = mapped_column(owned_by("assignments.id"), index=True)
    cause: Mapped[str]
    """`pattern:NAME`, or a technical cause and its assignment, like `silent:12`."""
    pattern: Mapped[str | None]
    ruleset_id: Mapped[int | None] = mapped_column(ForeignKey("rulesets.id"))
    title: Mapped[str]
    why: Mapped[str]
    measured: Mapped[dict[str, Any]]
    priority: Mapped[str]
    late: Mapped[bool]

    onset: Mapped[datetime]
    since: Mapped[datetime]
    """The start of its latest episode, which `why` and `measured` describe."""
    last_match: Mapped[datetime]
    window_s: Mapped[int]
    episodes: Mapped[int]
    stored_episodes: Mapped[list[Any]]
    """`recent_episodes` as JSON. They decide `active`, `since`, `last_match` and `ended_at`."""
    event_start: Mapped[datetime | None]
    event_s: Mapped[float | None]
    """With `event_start`, its longest episode as the signal shows it, not as windows do."""
    worst: Mapped[dict[str, Any]]
    ended_at: Mapped[datetime | None]
    end_reason: Mapped[str | None]

    open: Mapped[bool]
    active: Mapped[bool]
    raised_at: Mapped[datetime]
    """When it last called for attention, by the server's clock."""
    unanswered_since: Mapped[datetime | None]
    """Its first call that nobody has answered. None if its contacts are not to be told."""
    acknowledged_at: Mapped[datetime | None]
    acknowledged_by: Mapped[str | None]
    shelved_until: Mapped[datetime | None]
    verdict: Mapped[bool | None]

    event_id: Mapped[UUID]
    """Shared by the alarms of one event. `ranking` keeps this, `leads` and `urgency`."""
    severity: Mapped[int]
    leads: Mapped[bool]
    urgency: Mapped[int]

    @property
    def recent_episodes(self) -> list[Episode]:
        return [Episode(*fields) for fields in self.stored_episodes]

    @property
    def kind(self) -> Kind:
        if self.pattern is not None:
            return "body"
        return "call" if self.cause.startswith("button:") else "equipment"

    @property
    def in_words(self) -> str:
        # While it is active, a bare "lasted" would say that what calls now is over.
        earlier = self.active and self._longest_start_if_latest is None
        return wording.extent(
            self.event_s, self.worst, growing=self._is_still_growing, earlier=earlier
        )

    @property
    def true_since(self) -> datetime:
        """The start of its latest episode, as the signal shows it where that is known."""
        return self._longest_start_if_latest or self.since

    @property
    def _longest_start_if_latest(self) -> datetime | None:
        latest = max(self.recent_episodes, key=recency)
        return self.event_start if self._longest_overlaps(latest.first_s, latest) else None

    @property
    def _is_still_growing(self) -> bool:
        """Whether its longest episode reaches into a last match that nothing has followed."""
        growing = (e for e in self.recent_episodes if e.is_going_on and not e.lapsed)
        return any(self._longest_overlaps(episode.last_s, episode) for episode in growing)

    def _longest_overlaps(self, from_s: float, episode: Episode) -> bool:
        """Whether it overlaps the part of an episode from a time on."""
        if self.event_start is None or self.event_s is None:
            return False
        start_s = self.event_start.timestamp()
        return start_s < episode.seen_until_s and from_s <= start_s + self.event_s

    @property
    def acknowledged(self) -> bool:
        return self.acknowledged_at is not None

    @property
    def shelved(self) -> bool:
        return self.shelved_until is not None and self.shelved_until > clock.now()


class AlarmEvent(Base):
    __tablename__ = "alarm_events"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    alarm_id: Mapped[UUID] = mapped_column(owned_by("alarms.id"), index=True)
    at: Mapped[datetime] = mapped_column(default=clock.now)
    kind: Mapped[str]
    by: Mapped[str | None]
    text: Mapped[str]
