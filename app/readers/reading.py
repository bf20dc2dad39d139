"""One reader for people's own recordings: WFDB, EDF, WAV, RR lists and text, also zipped."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo, available_timezones

from app.readers import _archive, _channels
from app.readers._source import Intervals, ReadError, Request, Start, Waveforms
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
) -> Recording:
    """Reads a file for one sensor, or raises ReadError. What is given overrides the file.

    `channel` holds names, or numbers from 1, with commas between. `gain` is counts per millivolt.
    `timezone` is for times that have no offset, and `record` picks one recording from a zip.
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
    zone = _zone(timezone) if timezone else None
    given = given_start(start, timezone)
    mark = {"point": ".", "comma": ","}.get(decimal or "")
    request = Request(
        fs, channel, unit, zone, mark, kind.name == "ecg", progress or (lambda _: None)
    )

    try:
        with TemporaryDirectory(prefix="heartloom-") as scratch:
            file = _archive.unpack(_existing(Path(path)), Path(scratch), record)
            source = _open(file, Path(scratch), request)
            if isinstance(source, Intervals):
                if not request.takes_intervals:
                    raise ReadError("the file lists heartbeats: read it with --sensor ecg")
                traces, calibrated, began = dict[str, Trace](), True, source.start
                beats: tuple[FloatArray | None, FloatArray | None] = source.times_s, source.rr_ms
            else:
                traces, calibrated, began = _channels.load(source, kind, request, gain)
                beats = None, None
    except OSError as error:
        raise ReadError(f"cannot read {Path(path).name}: {error.strerror or error}") from error
    began = Start(given) if given else _in_zone(began, zone)
    request.progress(1.0)
    return Recording(kind, traces, *beats, began.at, began.doubt, calibrated, tuple(request.notes))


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


def _open(path: Path, scratch: Path, request: Request) -> Waveforms | Intervals:
    # Each format's library is slow to import, so only the one that is needed is loaded.
    with path.open("rb") as file:
        magic = file.read(256)
    if not magic:
        raise ReadError(f"{path.name} is empty")
    if magic[:4] in (b"RIFF", b"RIFX", b"RF64"):
        from app.readers.formats import wav

        return wav.read(path, request)
    if re.match(rb"(0 {7}|\xffBIOSEMI)[^\n]{160}(\d\d\D\d\d\D\w\w){2}", magic) or (
        path.suffix.lower() in (".edf", ".bdf")
    ):
        from app.readers.formats import edf

        return edf.read(path, request)
    if header := _archive.wfdb_header(path):
        from app.readers.formats import physionet

        return physionet.read(header, path, scratch, request)
    from app.readers._text import columns

    return columns.read(path, request)


@cache
def _zone_names() -> set[str]:
    return available_timezones()


def _zone(name: str) -> tzinfo:
    with suppress(ValueError):
        return datetime.strptime(name, "%z").tzinfo or UTC
    for known in _zone_names():
        if known.lower() == name.lower():
            return ZoneInfo(known)
    raise ReadError(f"--timezone: {name!r} is no zone; write it like Europe/Berlin, UTC or +01:00")


def given_start(start: datetime | str | None, timezone: str | None) -> datetime | None:
    """Checks these two options, and gives the start that they mean."""
    zone = _zone(timezone) if timezone else None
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
