from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.api.fields import Out
from app.patients.schemas import Identity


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
