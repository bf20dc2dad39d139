from datetime import datetime
from typing import Literal
from uuid import UUID

from app.api.fields import Body, Label, Out, Time


class CommandOut(Out):
    id: UUID
    type: Literal["send_raw"] = "send_raw"
    start: datetime
    end: datetime


class RawRequestOut(CommandOut):
    state: str
    cause: str
    answer: str | None


class RawRequestIn(Body):
    start: Time
    end: Time
    device_id: UUID | None = None


class Declining(Body):
    reason: Label = ""
