"""What raises or continues an alarm, whatever its cause."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from uuid import UUID

from app.alarms.episodes import Episode


@dataclass(frozen=True)
class Evidence:
    """One moment at which a cause held."""

    patient_id: UUID
    assignment_id: int
    cause: str
    title: str
    why: str
    priority: str
    at: datetime
    window_s: int = 0
    """0 for a state of the device, which is always news: windows may come late, or again."""
    late: bool = False
    pattern: str | None = None
    ruleset_id: int | None = None
    measured: Mapping[str, float] = field(default_factory=dict)
    severity: int = 0
    absence: bool = False
    """Taking the device off would cause it, so standby holds it back."""

    @property
    def key(self) -> tuple[UUID, str]:
        return self.patient_id, self.cause

    @property
    def as_episode(self) -> Episode:
        at_s = self.at.timestamp()
        return Episode(self.assignment_id, at_s, at_s, self.window_s)
