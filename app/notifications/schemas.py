from datetime import datetime
from typing import Annotated
from uuid import UUID

from pydantic import Field, StringConstraints

from app.api.fields import Body, Label, Name, Out
from app.rfsm import Priority


class ContactIn(Body):
    name: Name
    role: Label = Field("", examples=["nurse", "co-worker", "supervisor"])
    url: Annotated[str, StringConstraints(max_length=2000, pattern=r"^[!-~]+$")] = Field(
        description="An Apprise address, like mailtos://… for e-mail or jsons://… for a webhook"
    )
    step: int | None = Field(
        None, ge=1, le=100, description="Contacts of one step are told together. Left out: last"
    )
    min_priority: Priority = "medium"


class ContactOut(Out):
    id: UUID
    name: str
    role: str
    service: str = Field(description="The address's scheme; the rest may hold secrets")
    step: int
    min_priority: str


class NotificationOut(Out):
    id: UUID
    alarm_id: UUID
    recipient: str
    title: str
    state: str
    attempts: int
    error: str | None
    created_at: datetime
    sent_at: datetime | None
