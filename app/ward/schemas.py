from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.alarms.models import Kind
from app.alarms.schemas import AlarmOut
from app.api.fields import Body, Out
from app.patients.schemas import Identity, NoteOut, StandbyOut


class Vital(Out):
    value: float
    time: datetime = Field(description="The end of its window")
    stale_at: datetime = Field(description="When it should have been replaced")


class Words(Out):
    """A statement about the present, which ages as a value does."""

    text: str
    time: datetime
    stale_at: datetime


class NoHrv(Words):
    episode: str = Field(description="The kind of rhythm that is the cause")


class Rhythm(Out):
    episodes: list[str] = Field(description="The kinds that last to the end of the newest window")
    time: datetime
    stale_at: datetime


class OpenAlarm(Out):
    id: UUID
    title: str
    technical: bool
    kind: Kind
    priority: str
    since: datetime
    episodes: int
    event_id: UUID
    event_start: datetime | None
    in_words: str
    leads: bool
    urgency: int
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
    live_until: datetime | None = Field(description="While it is asked to stream for a time")
    label: str = Field(description='Of its kind, or "ECG strap" for a paired one')
    unwatched: str = Field(description="What its kind cannot see; often empty")
    has_ecg: bool


class LastWearer(Out):
    id: UUID
    name: str
    place: str


class Bed(Identity):
    on_ward: bool
    namesake: bool = Field(description="Another patient in this answer has the same name")
    nobody_told: bool = Field(description="No contact would be told of a high alarm")
    last_wearer: LastWearer | None = Field(
        description="For an unknown wearer, who had the device before, if they are of the same team"
    )
    standby: StandbyOut | None
    vitals: dict[str, Vital]
    reason: str | None = Field(description="Why there is no present heart rate")
    no_rate: Words | None = Field(description="`reason`, with its age")
    no_hrv: NoHrv | None = Field(description="Why the HRV in `vitals`, if any, does not hold now")
    rhythm: Rhythm | None = Field(description="Null unless the newest window is of beats")
    trend: list[float | None] = Field(
        description="Heart rate of the last two hours, by five minutes"
    )
    alarms: list[OpenAlarm] = Field(description="The most urgent first")
    devices: list[WornDevice]


class Tiles(Out):
    items: list[Bed]
    left_out: int = Field(description="Less urgent patients, for whom the wall has no room")


class Status(Out):
    time: datetime
    problems: list[str] = Field(description="What every clinician must be told")
    set_aside: int
    failing_notifications: int
    open_events: int = Field(description="Events with an open alarm")
    calling: list[UUID] = Field(
        description="An alarm of each event that has an unanswered one of high priority"
    )
    alarm_digests: dict[UUID, str] = Field(
        description="By patient with open alarms; it changes when they do"
    )


class WatchLive(Body):
    minutes: float = Field(3, gt=0, le=15)


class Watching(Out):
    until: datetime


class Gap(Out):
    start: datetime
    end: datetime
    why: str


class HandedOver(Identity):
    alarms: list[AlarmOut] = Field(description="Those active in the period, and all open ones")
    notes: list[NoteOut]
    gaps: list[Gap] = Field(description="Times of a minute or more with no readable signal")


class Handover(Out):
    start: datetime
    end: datetime
    patients: list[HandedOver] = Field(description="On the ward, or discharged in the period")
