from datetime import datetime
from functools import cache
from typing import Annotated, Literal
from uuid import UUID
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field

from app.api.fields import Body, Label, Name, Out, Text, Time
from app.patients.schemas import Identity
from app.reporting.findings import Holter
from app.reporting.strips import EcgStrip

_zones = cache(available_timezones)


def _known(name: str) -> str:
    if name not in _zones():
        raise ValueError("must be the name of a time zone, like Europe/Berlin or UTC")
    return name


Zone = Annotated[Label, AfterValidator(_known)]


class Coverage(Out):
    """Seconds of the period. Where devices overlap, a moment counts once."""

    received_s: float
    worn_s: float = Field(description="Received, less lead-off, an empty bed and empty summaries")
    heart_rate_s: float = Field(description="With a measured heart rate")
    analysed_s: float = Field(description="Raw signal that was worn and readable")


class Spread(Out):
    metric: str
    mean: float = Field(description="Weighted by time")
    low: float
    high: float
    measured_s: float = Field(description="The time behind the mean")


class Total(Out):
    metric: str
    total: float


class Burden(Out):
    kind: str
    count: int
    total_s: float
    longest_s: float
    longest_start: datetime
    percent: float | None = Field(
        description="Of the device's analysed time; for a fault of the signal, of its received time"
    )


class DeviceReport(Out):
    device_id: UUID
    label: str
    uploaded: bool
    coverage: Coverage
    episodes: list[Burden]


class AlarmCount(Out):
    title: str
    priority: str
    count: int
    marked_true: int
    marked_false: int


class FindingCount(Out):
    pattern: str
    windows: int


class Strip(Out):
    """Ten seconds of raw signal that are held, for `/signal`."""

    shows: str = Field(description="An episode's kind, or `slowest`, `fastest` or `typical`")
    device_id: UUID
    start: datetime
    heart_rate: float | None = None


class Corrections(Out):
    """Those that stand in the period."""

    count: int
    by: list[str]
    last_at: datetime | None


class Report(Out):
    patient: Identity
    start: datetime
    end: datetime
    coverage: Coverage
    spreads: list[Spread]
    totals: list[Total]
    devices: list[DeviceReport]
    alarms: list[AlarmCount] = Field(description="Those that were active in the period")
    findings: list[FindingCount]
    strips: list[Strip]
    holter: Holter = Field(description="The findings, as corrected and with overlaps counted once")
    corrections: Corrections


class NoteLine(Out):
    time: datetime
    author: str
    text: str


class Content(Report):
    """All that a signature covers, beside the conclusion."""

    timezone: str
    sources: list[str]
    notes: list[NoteLine]
    ecg_strips: list[EcgStrip]
    fingerprint: str = Field("", description="A digest of the rest, which signing asks for")


class DraftIn(Body):
    start: Time
    end: Time = Field(description="What lies in the future is cut off")
    timezone: Zone = Field("UTC", description="For the times shown, and the hours of the table")
    device_id: UUID | None = Field(None, description="One recording alone, and not all devices")


class DraftChange(Body):
    conclusion: Text
    revision: int = Field(description="The draft's, as last read; 409 if it was edited since")


class StripIn(Body):
    start: Time
    length_s: Literal[7, 14, 21, 28] = 7
    caption: Label = ""
    device_id: UUID | None = Field(None, description="Left out: the one that the report counts")


class Signing(Body):
    fingerprint: Label = Field(description="Of the content that the signer looked at")
    revision: int = Field(description="Of the draft whose conclusion the signer read")


class Amendment(Body):
    reason: Name


class PickedStrip(Out):
    id: str
    start: datetime = Field(validation_alias="start_s")
    length_s: int
    caption: str
    device_id: UUID
    picked_by: str


class ReportOut(Out):
    id: UUID
    patient_id: UUID
    device_id: UUID | None
    start: datetime
    end: datetime
    timezone: str
    state: Literal["draft", "signed", "superseded"]
    version: int
    amends_id: UUID | None
    reason: str | None = Field(description="Why the version before was amended")
    amended_by_id: UUID | None = Field(description="The next version, which may be a draft")
    created_by: str
    created_at: datetime
    conclusion: str
    revision: int
    edited_by: str | None
    picked: list[PickedStrip]
    left_out: list[str] = Field(description="The ids of suggested strips that were removed")
    signed_by: str | None
    signed_at: datetime | None


class ReportDetail(ReportOut):
    outdated: bool = Field(
        description="Since signing, its period was corrected or its data changed"
    )


class WorkItem(Out):
    state: Literal["analysing", "unreviewed", "draft", "outdated"]
    patient: Identity
    name: str | None = Field(description="The upload's")
    device_id: UUID | None
    report_id: UUID | None
    start: datetime
    end: datetime
    since: datetime = Field(description="When it was uploaded, drafted or signed")
    machine_found: list[str] = Field(description="Kinds of episode before correction, worst first")
    urgent: bool = Field(description="Whether those include an arrest or VT")
    analysed_s: float = Field(description="The time in which episodes could be looked for")
