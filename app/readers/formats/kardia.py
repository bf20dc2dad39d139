"""Kardia's .atc files, after AliveCor's ATC file format specification 1.7."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from app.readers._source import Channel, ReadError, Request, Waveforms, check_whole, held
from app.readers._text.stamps import start_of

_LEADS = {
    f"ecg{mark}".encode(): name
    for mark, name in zip(
        " 23456789abc",
        ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"),
        strict=True,
    )
}
_SIXTEEN_BITS = 1
_MOST_BLOCKS = 1000


def read(path: Path, request: Request) -> Waveforms:
    check_whole(path)
    blocks = dict(_blocks(path.read_bytes(), request))
    leads = {name: blocks[key] for key, name in _LEADS.items() if len(blocks.get(key, b"")) > 1}
    if len(blocks.get(b"fmt ", b"")) < 5 or not leads:
        raise ReadError(f"{path.name} is a Kardia file that lacks its format or its samples")
    form, rate_hz, step_nv = struct.unpack_from("<BHH", blocks[b"fmt "])
    if form != _SIXTEEN_BITS or not step_nv:
        raise ReadError(f"{path.name} is a Kardia file whose samples are in an unknown format")
    rows = [np.frombuffer(data, "<i2", len(data) // 2) * (step_nv / 1e6) for data in leads.values()]
    start = start_of(blocks.get(b"info", b"")[:32].partition(b"\0")[0].decode("latin-1"))
    return held([Channel(name, "mV") for name in leads], rows, rate_hz or None, start)


def _blocks(content: bytes, request: Request) -> Iterator[tuple[bytes, bytes]]:
    at = 12
    for _ in range(_MOST_BLOCKS):
        if at + 8 > len(content):
            return
        key, size = struct.unpack_from("<4sI", content, at)
        end = at + 8 + size
        yield key, content[at + 8 : end]
        if end + 4 > len(content):
            request.notes.append("The file is shorter than it says; what is there was read.")
            return
        # The specification speaks of a CRC, and the app writes a plain sum.
        block = content[at:end]
        sums = int(np.frombuffer(block, np.uint8).sum()) % 2**32, zlib.crc32(block)
        if key in _LEADS and struct.unpack_from("<I", content, end)[0] not in sums:
            request.notes.append(f"Lead {_LEADS[key]} fails its checksum, and may be damaged.")
        at = end + 4
