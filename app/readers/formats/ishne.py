"""ISHNE Holter files (Badilini 1998): a header of 522 bytes, then 16-bit samples, lead by lead."""

import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from app.readers._source import (
    Channel,
    ReadError,
    Request,
    Samples,
    Start,
    Waveforms,
    check_size,
    precision,
)
from app.readers._text.stamps import start_of

_HEADER_BYTES = 522
_LEAD_FAULT = -32768
_LEADS = dict(
    enumerate(re.findall(r"\w+", "X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI"), 2)
)


def read(path: Path, request: Request) -> Waveforms:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise ReadError(f"{path.name} is an ISHNE file that ends within its header")
    _, stated, _, offset = struct.unpack_from("<4i", header, 10)
    count, *codes = struct.unpack_from("<13h", header, 156)
    steps_nv = struct.unpack_from("<12h", header, 206)
    (rate_hz,) = struct.unpack_from("<h", header, 272)
    if not 1 <= count <= 12:
        raise ReadError(f"{path.name} is a damaged ISHNE file: it lists {count} leads")
    length = (path.stat().st_size - offset) // (2 * count)
    if offset < _HEADER_BYTES or length < 1:
        raise ReadError(f"{path.name} is an ISHNE file with no samples where its header says")
    # Makers differ on whether the header counts the samples of one lead or of all.
    if stated > 0 and stated not in (length, length * count):
        request.notes.append("The file's length differs from its header's; what is there was read.")
    channels = [
        Channel(_LEADS.get(codes[n], f"lead {n + 1}"), "mV" if steps_nv[n] > 0 else "", is_ecg=True)
        for n in range(count)
    ]

    def load(indices: Sequence[int]) -> Samples:
        check_size(size := length * len(indices))
        counts = np.memmap(path, "<i2", "r", offset, (length, count))
        rows = []
        for n, index in enumerate(indices):
            row = np.array(counts[:, index], precision(n, size))
            row[row == _LEAD_FAULT] = np.nan
            row *= steps_nv[index] / 1e6 if steps_nv[index] > 0 else 1
            rows.append(row)
        return Samples(rows, [rate_hz if rate_hz > 0 else None] * len(rows), _start(header))

    return Waveforms(channels, load)


def _start(header: bytes) -> Start:
    day, month, year = struct.unpack_from("<3h", header, 138)
    hour, minute, second = struct.unpack_from("<3h", header, 150)
    if max(day, month, year) <= 0:
        return Start()
    return start_of(f"{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
