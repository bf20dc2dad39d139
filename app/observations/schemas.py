from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.api.fields import Out

_ENGINE = "The version of the sensor's analysis that made it; 1 for what release 0.1 stored"


class Point(Out):
    time: datetime
    value: float


class WindowOut(Out):
    time: datetime
    window_s: int
    source: str
    measured: dict[str, float]
    quality: float | None
    reason: str | None = Field(description="Why something was not measured")
    artifact: bool
    late: bool
    engine_version: int | None = Field(description=f"{_ENGINE}. Null for a node's summary")


class EpisodeOut(Out):
    kind: str
    start: datetime
    end: datetime
    device_id: UUID
    engine_version: int = Field(description=_ENGINE)
    status: str = Field("found", description="found, or by a person confirmed or added")


class DisagreementOut(Out):
    time: datetime = Field(description="The start of the minute")
    input: int
    samples: int
    last_at: datetime


class InputSignal(Out):
    name: str
    label: str
    unit: str
    sample_rate_hz: float
    channels: list[str]
    samples: list[list[float | None]] = Field(description="By channel; null is missing")


class LeadSignal(Out):
    name: str
    analysed: bool
    samples: list[float | None] | None = Field(
        description="As the first input's; null for the analysed lead, which is that input"
    )


class SignalOut(Out):
    device_id: UUID
    kind: str
    start: datetime
    end: datetime
    inputs: list[InputSignal]
    beats_s: list[float] = Field(description="Seconds after `start`, as are `breaths_s`")
    beat_labels: str = Field(
        description="For each beat: N normal, S atrial, V ventricular, Q unsure"
    )
    machine_labels: str = Field("", description="Before corrections; a space for an added beat")
    leads: list[LeadSignal] = Field([], description="The ECG leads of an upload")
    breaths_s: list[float]
    episodes: list[EpisodeOut]
    engine_version: int | None = Field(
        description="The oldest version of the analysis among its beats; null if it has had none"
    )


class Track(Out):
    """Columns of equal length. A null value is a gap."""

    metric: str
    times_s: list[int]
    values: list[float | None]
    lows: list[float | None]
    highs: list[float | None]


class Mark(Out):
    """One or more episodes or findings of a kind, too close together to draw apart."""

    kind: str
    start_s: float
    end_s: float
    count: int = 1


class EpisodeMark(Mark):
    engine_version: int
    status: str = "found"


class Timeline(Out):
    """Times are Unix seconds."""

    start_s: float
    end_s: float
    step_s: int = Field(description="Each point stands for this long, and keeps its extremes")
    tracks: list[Track]
    episodes: list[Mark]
    findings: list[Mark]
    no_hrv: list[Mark] = Field(description="Where a kind of rhythm left no HRV to measure")
    artifacts: list[tuple[int, int]]
    gaps: list[tuple[int, int]] = Field(description="Where nothing was received")
    raw: list[tuple[int, int]] = Field(description="Where raw signal is held")


class Extent(Out):
    first: datetime | None
    last: datetime | None
    last_raw: datetime | None
