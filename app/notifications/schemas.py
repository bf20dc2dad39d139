from datetime import datetime
from typing import Annotated, Literal
from uuid import UUID

from pydantic import Field, StringConstraints

from app.api.fields import Body, Label, Name, Out
from app.notifications.addresses import EMAIL
from app.rfsm import Priority

_Address = Annotated[str, StringConstraints(max_length=2000, pattern=r"^[!-~]+$")]
_Step = Annotated[int, Field(ge=1, le=100)]
_Printable = Annotated[str, StringConstraints(max_length=500, pattern=r"^[ -~]*$")]


class ContactIn(Body):
    name: Name
    role: Label = Field("", examples=["nurse", "co-worker", "supervisor"])
    url: _Address = Field(
        description="A plain e-mail address, once a mail server is set up; or an Apprise address, "
        "like ntfys://… for a phone or jsons://… for a webhook"
    )
    step: _Step | None = Field(
        None, description="Contacts of one step are told together. Left out: last"
    )
    min_priority: Priority = "medium"
    short: bool = Field(False, description="Always 160 characters at most, as for a pager")


class ContactChange(Body):
    """What is left out stays as it is."""

    name: Name | None = None
    role: Label | None = None
    url: _Address | None = None
    step: _Step | None = None
    min_priority: Priority | None = None
    short: bool | None = None


class LatestMessage(Out):
    id: UUID
    state: str
    error: str | None
    created_at: datetime


class ContactOut(Out):
    id: UUID
    patient_id: UUID | None
    team_id: UUID | None = Field(description="Set for a contact of a whole care team")
    name: str
    role: str
    service: str = Field(description="The address's scheme; the rest may hold secrets")
    email: str | None = Field(description="The address, if it is a plain e-mail address")
    step: int
    min_priority: str
    short: bool
    latest: LatestMessage | None = Field(description="The newest message or test to this address")


class NotificationOut(Out):
    id: UUID
    alarm_id: UUID
    recipient: str
    title: str
    state: str = Field(description="pending, sent, failed, or cancelled once it is not needed")
    attempts: int
    error: str | None
    created_at: datetime
    sent_at: datetime | None


class MailServerIn(Body):
    host: Annotated[str, StringConstraints(max_length=253, pattern=r"^[A-Za-z0-9][\w.-]*$")]
    port: int | None = Field(None, ge=1, le=65535, description="Left out: 587, 465 or 25")
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: _Printable = ""
    password: _Printable | None = Field(None, description="Left out: as it was")
    sender: Annotated[str, StringConstraints(max_length=254, pattern=EMAIL)]


class MailServerOut(Out):
    host: str
    port: int
    security: str
    username: str
    sender: str


class Setup(Out):
    mail_server: MailServerOut | None
    links_to: str = Field(description="The start of the links in messages")
    links_warning: str | None = Field(description="Why they would not open on a phone")
    escalate_after_s: float
