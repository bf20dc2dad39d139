from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import Field

from app.api.fields import Body, Label, Out

Mode = Literal["power_saving", "full"]


class DeviceIn(Body):
    patient_id: UUID
    kind: Label = "ecg-shirt"
    sample_rate_hz: float | None = Field(None, description="Of the kind's first input")
    counts_per_mv: float | None = Field(
        None, ge=1e-6, le=1e9, description="Counts per unit of the kind's first input"
    )
    label: Label = ""
    mode: Mode | None = Field(None, description="Left out: a shirt saves power, the rest stream")
    method: Label = "auto"
    options: dict[str, Any] = {}


class DeviceChange(Body):
    patient_id: UUID | None = Field(None, description="Reassigns the device from now on")
    label: Label | None = None
    mode: Mode | None = None
    method: Label | None = None
    options: dict[str, Any] | None = None


class HandOn(Body):
    patient_id: UUID | None = Field(description="Null leaves the device unassigned")


class Enrolled(Out):
    id: UUID
    token: str


class Configuration(Out):
    id: UUID
    kind: str
    mode: str
    sample_rate_hz: float
    counts_per_mv: float


class Location(Out):
    latitude: float
    longitude: float
    time: datetime


class DeviceOut(Configuration):
    label: str
    method: str
    options: dict[str, Any]
    uploaded: bool
    revoked: bool
    patient_id: UUID
    patient_name: str
    unassigned: bool = Field(description="Its patient then stands for whoever may wear it")
    battery_percent: int | None
    location: Location | None = Field(description="The last known one, on this patient")
    last_frame_at: datetime | None
    requests: int
    bytes: int
    full_transmission_bytes: int | None = Field(
        description="What a shirt would have sent for the same time as 12-bit raw signal"
    )


class InputOut(Out):
    name: str
    label: str
    channels: list[str]
    rate_hz: float
    unit: str
    counts_per_unit: float


class KindOut(Out):
    kind: str
    name: str
    label: str
    inputs: list[InputOut]
    rate_range_hz: tuple[float, float]
    methods: list[str]
    unwatched: str = Field(description="What this kind cannot see, as a sentence; often empty")
