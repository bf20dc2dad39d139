from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.alarms.models import Kind
from app.api.fields import Body, Out, Text, Time


class AlarmOut(Out):
    id: UUID
    patient_id: UUID
    patient_name: str
    place: str
    device_id: UUID
    kind: Kind = Field(description="`call` is the wearer's button")
    pattern: str | None = Field(description="Null for a technical alarm")
    ruleset_id: int | None
    title: str
    why: str
    measured: dict[str, float]
    priority: str
    onset: datetime
    since: datetime = Field(description="The start of its latest episode, where its signal is")
    last_match: datetime
    window_s: int
    episodes: int
    event_start: datetime | None = Field(
        description="The true start of its longest episode; null if the signal does not show it"
    )
    event_s: float | None = Field(description="The length so far of that episode")
    worst: dict[str, float] = Field(description="Each metric's worst value in any episode")
    in_words: str = Field(description="`event_s` and `worst`, for people; may be empty")
    event_id: UUID = Field(description="Shared by the alarms of one event")
    leads: bool = Field(description="Whether it is the worst open alarm of its event")
    urgency: int = Field(description="Higher comes first, and 0 is closed. Only the order counts")
    late: bool
    active: bool
    ended_at: datetime | None
    end_reason: str | None
    raised_at: datetime = Field(description="When it last called for attention")
    acknowledged: bool
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    shelved_until: datetime | None
    verdict: bool | None = Field(description="Whether a clinician found it true")


class EventOut(Out):
    at: datetime
    kind: str
    by: str | None
    text: str


class Acknowledgement(Body):
    note: Text = ""
    raised_at: Time | None = Field(
        None, description="As last seen. 409 if the alarm has called again since"
    )


class Shelving(Body):
    minutes: float = Field(gt=0, le=24 * 60)
    note: Text = ""


class Verdict(Body):
    verdict: bool | None
    note: Text = ""
