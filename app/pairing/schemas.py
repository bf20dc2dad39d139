from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from app.api.fields import Body, Label, Out
from app.devices.schemas import Configuration

Strap = Literal["polar-h10", "movesense", "heart-rate"]


class CodeOut(Out):
    code: str = Field(description="Shown once, and good for one use")
    expires_at: datetime
    server_url: str = Field(description="For `heartloom bridge --url`")
    link: str = Field(description="The wearer's page, with the code filled in")
    qr_image: str = Field(description="The link, as the `data:` address of an SVG image")
    phone_problem: str | None = Field(description="Why the link will not work on a phone")


class PairedStrap(Out):
    device_id: UUID
    kind: str
    label: str
    paired_at: datetime


class PairingOut(Out):
    code_expires_at: datetime | None = Field(description="Null if no code is open")
    strap: PairedStrap | None


class Offer(Body):
    code: Label
    strap: Strap = Field(description="Decides the device's kind, sample rate and gain")
    label: Label = Field("", description="The strap's own name")


class WearerStandby(Out):
    until: datetime | None = Field(description="Null if there is no standby")


class Paired(Configuration):
    token: str
