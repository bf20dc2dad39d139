"""What every format's reader takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from app.signals._arrays import FloatArray

MOST_SAMPLES = 200_000_000
"""Over all channels read, gaps included: nine days of one lead at 250 Hz."""


class ReadError(ValueError):
    """A file cannot be read, or not without a guess. The message says why, and what settles it."""


@dataclass(frozen=True)
class Request:
    """What the user said about the file, and where a reader says what it worked out."""

    fs: float | None
    channel: str | None
    unit: str | None
    zone: tzinfo | None
    decimal: str | None
    takes_intervals: bool
    progress: Callable[[float], None]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = ""


@dataclass(frozen=True)
class Start:
    """When a recording began, as far as the file says."""

    at: datetime | None = None
    """Naive if the file names no zone."""
    doubt: str | None = None
    """Why a date in the file could not be used."""


@dataclass(frozen=True)
class Samples:
    rows: list[FloatArray]
    rates_hz: list[float | None]
    start: Start = Start()


@dataclass(frozen=True)
class Waveforms:
    channels: Sequence[Channel]
    load: Callable[[Sequence[int]], Samples]
    """Reads these channels only, into arrays that the caller may change."""


@dataclass(frozen=True)
class Intervals:
    times_s: FloatArray
    rr_ms: FloatArray
    """The interval that ends at each beat; NaN for the first beat and after a gap."""
    start: Start = Start()


def check_size(samples: float) -> None:
    if samples > MOST_SAMPLES:
        raise ReadError(
            f"the recording spans {samples:,.0f} samples with its gaps, and the most is "
            f"{MOST_SAMPLES:,}: split it, or check its times"
        )
