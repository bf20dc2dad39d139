"""EDF headers as they are really written, which the library would refuse."""

import re
import shutil
from datetime import datetime
from pathlib import Path

from app.readers._source import Start

_PLACEHOLDER_YEAR = 1985
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filter": 80,
    "samples": 8,
    "reserved": 32,
}


def mended(path: Path, scratch: Path) -> Path:
    """The file itself, or a copy with a header that keeps to the standard.

    That takes out decimal commas, zero bytes, and annotation signals that have no samples.
    """
    with path.open("rb") as file:
        written = file.read(256)
        count = int(written[252:].replace(b"\0", b" "))
        if count < 1:
            raise ValueError("it lists no signal")
        written += file.read(256 * count)
        if len(written) < 256 * (count + 1):
            raise ValueError("it ends within its header")
        header = written.replace(b"\0", b" ")
        signals = [s for s in _signals(header[256:], count) if _mend(s)]
        header = b"".join(
            [
                header[:184],
                _field(256 * (len(signals) + 1), 8),
                header[192:236],
                header[236:252].replace(b",", b"."),
                _field(len(signals), 4),
                *(signal[name] for name in _SIGNAL_FIELDS for signal in signals),
            ]
        )
        if header == written:
            return path
        copy = scratch / "mended" / path.name
        copy.parent.mkdir()
        with copy.open("wb") as target:
            target.write(header)
            shutil.copyfileobj(file, target)
    return copy


def start(path: Path) -> Start:
    """To the second. A date that was taken out, or left at its placeholder, is no start."""
    with path.open("rb") as file:
        header = file.read(184).decode("latin-1")
    day, clock = header[168:176], header[176:184]
    if header[88:100] == "Startdate X " or not re.search("[1-9]", day):
        return Start()
    in_full = re.match(r"Startdate \d\d-\w{3}-(\d{4})", header[88:])
    try:
        day_of_month, month, year = re.findall(r"\w+", day)
        century = 1900 if year >= "85" else 2000
        hour, minute, second = map(int, re.findall(r"\d+", clock))
        at = datetime.fromisoformat(
            f"{int(in_full[1]) if in_full else century + int(year)}-{month:0>2}-{day_of_month:0>2}"
            f"T{hour:02}:{minute:02}:{second:02}"
        )
    except ValueError:
        return Start(unread=f"{day} {clock}")
    return Start() if at.year == _PLACEHOLDER_YEAR else Start(at)


def _signals(fields: bytes, count: int) -> list[dict[str, bytes]]:
    signals: list[dict[str, bytes]] = [{} for _ in range(count)]
    at = 0
    for name, width in _SIGNAL_FIELDS.items():
        for signal in signals:
            signal[name], at = fields[at : at + width], at + width
    return signals


def _mend(signal: dict[str, bytes]) -> bool:
    """Mends in place. False if the signal has no samples."""
    if b"DF Annotations" in signal["label"]:
        for name in ("physical_min", "physical_max", "digital_min", "digital_max"):
            if not signal[name].strip():
                signal[name] = _field(-32768 if name.endswith("min") else 32767, 8)
    for name in ("physical_min", "physical_max"):
        signal[name] = signal[name].replace(b",", b".")
    for name in ("digital_min", "digital_max", "samples"):
        signal[name] = re.sub(rb"[.,]0* *$", b"", signal[name]).ljust(8)
    if (samples := int(signal["samples"].strip() or 0)) < 0:
        raise ValueError("a signal has fewer than no samples")
    return samples > 0


def _field(number: int, width: int) -> bytes:
    return str(number).encode().ljust(width)
