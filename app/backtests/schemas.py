from datetime import datetime
from uuid import UUID

from pydantic import AliasChoices, Field, computed_field

from app.api.fields import Body, Out, Time
from app.rulesets.schemas import Version


class BacktestIn(Body):
    ruleset_id: Version
    start: Time | None = Field(default=None, description="Left out: all history")
    end: Time | None = None


class Load(Out):
    """What one version would have done."""

    alarms: int = 0
    raw_requests: int = 0
    raw_bytes: int = Field(default=0, description="As 12-bit samples, before compression")


class PatternOutcome(Out):
    active: int = 0
    draft: int = 0
    gained: int = 0
    lost: int = 0
    lost_marked_true: int = 0
    lost_marked_false: int = 0


class Example(Out):
    patient_id: UUID
    pattern: str
    start: datetime
    end: datetime
    verdict: bool | None = Field(description="What clinicians made of the real alarm, if any")


class Result(Out):
    windows: int = 0
    patient_days: float = 0
    active: Load = Field(default_factory=Load)
    draft: Load = Field(default_factory=Load)
    patterns: dict[str, PatternOutcome] = Field(default_factory=dict)
    gained: list[Example] = Field(default_factory=list, description="Up to 100")
    lost: list[Example] = Field(default_factory=list, description="Up to 100, true ones first")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def alarms_per_patient_day(self) -> dict[str, float] | None:
        loads = {"active": self.active, "draft": self.draft}
        days = self.patient_days
        return {name: load.alarms / days for name, load in loads.items()} if days else None


class BacktestOut(Out):
    id: int
    ruleset_id: int
    against_id: int = Field(description="The version that was active when it began")
    start: datetime = Field(validation_alias=AliasChoices("start", "start_s"))
    end: datetime = Field(validation_alias=AliasChoices("end", "end_s"))
    state: str
    progress: float
    result: Result = Field(description="So far, while it is running")
    created_by: str
    created_at: datetime
