from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import Field, Json

from app.api.fields import Body, Label, Out


class UploadIn(Body):
    """The options of `heartloom analyze`. Each is needed only where the file does not say."""

    sensor: Label = Field("ecg", description="ecg, garment, mattress, pvdf or piezo")
    method: Label = "auto"
    options: Json[dict[str, Any]] | None = Field(None, description="The sensor's, as JSON")
    fs: float | None = Field(None, gt=0, description="The sample rate in hertz")
    channel: Label | None = Field(None, description="Names, or numbers from 1, with commas")
    unit: Label | None = Field(None, description="V, mV, uV or counts; ms or s for intervals")
    gain: float | None = Field(None, gt=0, description="Counts per millivolt")
    start: Label | None = Field(None, description="With an offset, or else with `timezone`")
    timezone: Label | None = Field(None, description="For times with no offset: Europe/Berlin")
    decimal: Literal["point", "comma"] | None = None
    record: Label | None = Field(None, description="Which recording in a zip")


class UploadOut(Out):
    id: UUID
    name: str
    uploaded_by: str
    created_at: datetime
    state: Literal["waiting", "reading", "analysing", "done", "failed"]
    progress: float = Field(description="From 0 to 1, over reading and analysing")
    error: str | None = Field(description="The cause, and in backticks the field that settles it")
    notes: list[str] = Field(description="What was worked out rather than stated")
    device_id: UUID | None
    start: datetime | None
    end: datetime | None
    calibrated: bool = Field(description="False if amplitudes are only to scale")
    duplicate: bool = Field(False, description="This file was already there")
