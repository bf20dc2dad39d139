"""What every format's reader takes and gives."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from app.signals._arrays import FloatArray

MOST_SAMPLES = 200_000_000
"""Over all channels read, gaps included: nine days of one lead at 250 Hz."""
MOST_WHOLE_BYTES = 256 << 20
"""Of a format that must be held in memory whole."""
MOST_DEPTH = 32
"""Of elements within elements."""
_LONG_SAMPLES = 20_000_000


class ReadError(ValueError):
    """A file cannot be read, or not without a guess. The message says why, and what settles it."""


class TooLarge(ReadError):
    pass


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
    scratch: Path
    """A folder that is removed once the file is read."""
    file_name: str
    record: str | None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = ""
    is_ecg: bool = False
    """Whether the format says so, whatever the name."""


@dataclass(frozen=True)
class Start:
    """When a recording began, as far as the file says."""

    at: datetime | None = None
    """Naive if the file names no zone."""
    doubt: str | None = None
    """Why a date in the file could not be used."""
    unread: str | None = None
    """What the file gives as its start, if that was not understood."""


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
        raise TooLarge(
            f"the recording spans {samples:,.0f} samples with its gaps, and the most is "
            f"{MOST_SAMPLES:,}: split it, or check its times"
        )


def precision(position: int, samples: float) -> type[Any]:
    """For the row at this position, in a read of so many samples over all rows.

    In a long read the rows after the first are single precision, which halves a Holter's other
    leads and is still finer than a recorder's step.
    """
    return np.float32 if position and samples > _LONG_SAMPLES else np.float64


def check_whole(path: Path) -> None:
    if path.stat().st_size > MOST_WHOLE_BYTES:
        raise TooLarge(
            f"{path.name} is over {MOST_WHOLE_BYTES >> 20} MiB, the most for its format: split it, "
            "or save it as EDF or CSV"
        )


def too_deep(path: Path, most: int = MOST_DEPTH) -> ReadError:
    return ReadError(f"{path.name} nests its parts over {most} deep, as no recording does")


def rates_only(name: str, remedy: str = "export the RR intervals or the ECG") -> ReadError:
    return ReadError(f"{name} holds heart rates only, and no RR intervals or ECG: {remedy}")


def held(
    channels: Sequence[Channel], rows: Sequence[FloatArray], fs: float | None, start: Start
) -> Waveforms:
    """Signals that are in memory already."""
    check_size(sum(row.size for row in rows))
    return Waveforms(
        channels,
        lambda wanted: Samples([rows[n].copy() for n in wanted], [fs] * len(wanted), start),
    )


def one_of(names: Sequence[str], request: Request) -> int:
    """Which of a file's recordings to read: the one that --record names, or else the first."""
    listed = ", ".join(f"{n} ({name})" for n, name in enumerate(names[:12], 1))
    listed += " and more" if len(names) > 12 else ""
    if not (record := request.record):
        if len(names) > 1:
            request.notes.append(
                f"The first of {len(names)} recordings was read; --record picks from {listed}."
            )
        return 0
    if record in names:
        return names.index(record)
    if record.isdecimal() and 1 <= int(record[:9]) <= len(names):
        return int(record) - 1
    if begun := [n for n, name in enumerate(names) if name.startswith(record)]:
        return begun[0]
    raise ReadError(f"--record: there is no {record!r}; the file has {listed}")


@contextmanager
def explained(path: Path, form: str) -> Iterator[None]:
    """Around a library, which raises whatever a damaged file happens to run it into."""
    try:
        yield
    except ReadError:
        raise
    except RecursionError:
        raise too_deep(path) from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ReadError(f"{path.name} is damaged, or is not {form}: {cause}") from error
