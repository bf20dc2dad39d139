"""One reader for people's own recordings, in any of the formats of docs/files.md."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from app.readers import _archive, _channels, _kinds
from app.readers._source import Intervals, ReadError, Request, Start
from app.sensors.registry import by_name
from app.sensors.spec import Sensor, Trace
from app.signals._arrays import FloatArray

__all__ = ["ReadError", "Recording", "read_recording"]


@dataclass(frozen=True)
class Recording:
    """Either signal or beat times. Times count from `start`."""

    sensor: Sensor
    traces: Mapping[str, Trace] = field(default_factory=dict)
    """By input name, in the sensor's units, NaN in gaps. Empty for an RR list."""
    beat_times_s: FloatArray | None = None
    rr_ms: FloatArray | None = None
    """The interval that ends at each beat; NaN for the first beat and after a gap."""
    start: datetime | None = None
    start_doubt: str | None = None
    """Why `start` is None although the file holds a date, and the option that settles it."""
    calibrated: bool = True
    """False if the file gave no unit, so that amplitudes are only to scale."""
    notes: tuple[str, ...] = ()
    """What was worked out rather than stated, as sentences."""
    leads: Mapping[str, Trace] = field(default_factory=dict)
    """ECG leads by the file's names, all of one rate and length. The first is `traces["ecg"]`;
    the others of a long recording may be in single precision."""

    @property
    def duration_s(self) -> float:
        if self.beat_times_s is not None:
            return float(self.beat_times_s[-1])
        return float(max(trace.x.shape[1] / trace.fs for trace in self.traces.values()))


def read_recording(
    path: Path | str,
    sensor: str = "ecg",
    fs: float | None = None,
    channel: str | None = None,
    unit: str | None = None,
    *,
    gain: float | None = None,
    start: datetime | str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    record: str | None = None,
    progress: Callable[[float], None] | None = None,
    all_leads: bool = False,
) -> Recording:
    """Reads a file for one sensor, or raises ReadError. What is given overrides the file.

    `channel` holds names, or numbers from 1, with commas between. `gain` is counts per millivolt.
    `timezone` is for times that have no offset, and `record` picks one of several recordings.
    With `all_leads`, `leads` holds up to 12 ECG leads, and otherwise only the chosen one.
    """
    try:
        kind = by_name(sensor)
    except ValueError as error:
        raise ReadError(f"--sensor: {error}") from None
    for option, value in (("--fs", fs), ("--gain", gain)):
        if value is not None and not 0 < value < math.inf:
            raise ReadError(f"{option} must be a positive number, not {value:g}")
    if decimal not in (None, "point", "comma"):
        raise ReadError(f"--decimal must be point or comma, not {decimal!r}")
    zone = zone_named(timezone) if timezone else None
    given = given_start(start, timezone)
    mark = {"point": ".", "comma": ","}.get(decimal or "")
    path = Path(path)
    try:
        # A damaged file may hold numbers that overflow. They end as missing samples, or refused.
        with TemporaryDirectory(prefix="heartloom-") as scratch, np.errstate(all="ignore"):
            file, record, notes = _archive.unpack(_existing(path), Path(scratch), record)
            request = Request(
                *(fs, channel, unit, zone, mark, kind.name == "ecg", progress or (lambda _: None)),
                *(Path(scratch), file.stem, record, notes),
            )
            source = _kinds.open_file(file, request)
            if isinstance(source, Intervals):
                if not request.takes_intervals:
                    raise ReadError("the file lists heartbeats: read it with --sensor ecg")
                loaded = _channels.Loaded(source.start)
                beats: tuple[FloatArray | None, FloatArray | None] = source.times_s, source.rr_ms
            else:
                loaded = _channels.load(source, kind, request, gain, all_leads)
                beats = None, None
    except OSError as error:
        raise ReadError(f"cannot read {path.name}: {error.strerror or error}") from error
    began = Start(given) if given else _in_zone(loaded.start, zone)
    if began.unread:
        notes.append(f"The start, {began.unread[:60]!r}, was not understood; --start gives it.")
    request.progress(1.0)
    return Recording(
        *(kind, loaded.traces, *beats, began.at, began.doubt, loaded.calibrated),
        notes=tuple(dict.fromkeys(notes)),
        leads=loaded.leads,
    )


def _existing(path: Path) -> Path:
    header = path.parent / f"{path.name}.hea"
    if header.is_file() and not path.is_file():
        return header
    if path.is_dir():
        raise ReadError(f"{path} is a folder: name one recording in it")
    if not path.exists():
        raise ReadError(f"there is no file {path}")
    if not path.is_file():
        raise ReadError(f"{path} is a pipe or a device: save the recording to a file first")
    return path


@cache
def _zone_names() -> set[str]:
    return available_timezones()


def zone_named(name: str) -> tzinfo:
    with suppress(ValueError):
        return datetime.strptime(name, "%z").tzinfo or UTC
    for known in _zone_names():
        if known.lower() == name.lower():
            return ZoneInfo(known)
    raise ReadError(f"--timezone: {name!r} is no zone; write it like Europe/Berlin, UTC or +01:00")


def given_start(start: datetime | str | None, timezone: str | None) -> datetime | None:
    """Checks these two options, and gives the start that they mean."""
    zone = zone_named(timezone) if timezone else None
    if not start:
        return None
    try:
        moment = datetime.fromisoformat(start) if isinstance(start, str) else start
    except ValueError:
        raise ReadError(f"--start: write {start!r} like 2024-03-01T20:15:00+01:00") from None
    if not 1900 < moment.year < 2200:
        raise ReadError(f"--start: the year {moment.year} is out of range")
    placed = _in_zone(Start(moment), zone)
    if placed.at is None:
        raise ReadError(f"--start: {placed.doubt}")
    return placed.at


def _in_zone(start: Start, zone: tzinfo | None) -> Start:
    if start.at is None or start.at.tzinfo:
        return start
    shown = f"{start.at:%Y-%m-%d %H:%M:%S}"
    if zone is None:
        return Start(doubt=f"the start, {shown}, has no time zone: give one with --timezone")
    placed = start.at.replace(tzinfo=zone)
    if placed.utcoffset() != placed.replace(fold=1).utcoffset():
        return Start(doubt=f"the clocks changed around {shown}: give --start with its offset")
    return Start(placed)
