from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.api.fields import Out
from app.patients.schemas import Identity, StandbyOut


class Vital(Out):
    value: float
    time: datetime = Field(description="The end of its window")
    stale_at: datetime = Field(description="When it should have been replaced")


class OpenAlarm(Out):
    id: UUID
    title: str
    technical: bool
    priority: str
    since: datetime
    active: bool
    acknowledged: bool
    shelved: bool
    late: bool


class WornDevice(Out):
    id: UUID
    kind: str
    mode: str
    last_frame_at: datetime | None
    battery_percent: int | None


class Bed(Identity):
    standby: StandbyOut | None
    vitals: dict[str, Vital]
    reason: str | None = Field(description="Why the newest window has no heart rate")
    trend: list[float | None] = Field(
        description="Heart rate of the last two hours, by five minutes"
    )
    alarms: list[OpenAlarm]
    devices: list[WornDevice]


class Status(Out):
    time: datetime
    problems: list[str] = Field(description="What every clinician must be told")
    set_aside: int
    failing_notifications: int
