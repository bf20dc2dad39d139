"""What straps notify: bytes in, values out. Integers are little-endian."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.signals._arrays import FloatArray

POLAR_HZ = 130
_POLAR_HEAD = struct.Struct("<BQB")
_POLAR_USUAL_BYTES = 229
_POLAR_LONGEST_BYTES = 512
"""The most that Bluetooth lets one attribute hold."""
_MOVESENSE_HEAD = struct.Struct("<BBI")
_MOVESENSE_MV = 0.38147e-3
_WIDE_RATE, _CONTACT, _TELLS_CONTACT, _ENERGY, _HAS_INTERVALS = (1 << bit for bit in range(5))


class PacketError(ValueError):
    """The bytes are not what this characteristic should notify."""


@dataclass(frozen=True)
class EcgPacket:
    last_sample_s: float
    """By the sensor's clock, of which only differences mean anything."""
    samples_mv: FloatArray
    nominal_hz: float


@dataclass(frozen=True)
class HeartRatePacket:
    bpm: int
    contact: bool | None
    """None if the strap does not say."""
    rr_us: tuple[int, ...]


def heart_rate(data: bytes) -> HeartRatePacket:
    """The Bluetooth SIG's Heart Rate Measurement, 2A37."""
    flags = data[0] if data else 0
    rate_end = 3 if flags & _WIDE_RATE else 2
    first = rate_end + (2 if flags & _ENERGY else 0)
    rest = data[first:] if flags & _HAS_INTERVALS else b""
    if len(data) < first or len(rest) % 2:
        raise PacketError(f"a heart-rate packet is cut short: {data.hex(' ')}")
    return HeartRatePacket(
        int.from_bytes(data[1:rate_end], "little"),
        bool(flags & _CONTACT) if flags & _TELLS_CONTACT else None,
        tuple(round(ticks * 1e6 / 1024) for (ticks,) in struct.iter_unpack("<H", rest) if ticks),
    )


def polar_ecg(data: bytes) -> EcgPacket:
    """Polar's measurement data: the last sample's time in ns, then signed 24-bit microvolts."""
    if len(data) <= _POLAR_HEAD.size or (len(data) - _POLAR_HEAD.size) % 3:
        raise PacketError(f"a Polar packet of {len(data)} bytes holds no whole samples")
    measurement, stamp_ns, layout = _POLAR_HEAD.unpack_from(data)
    if measurement or layout:
        raise PacketError(
            f"a Polar packet is of measurement {measurement} and format {layout}, not plain ECG"
        )
    triples = np.frombuffer(data, np.uint8, offset=_POLAR_HEAD.size).reshape(-1, 3)
    microvolts = (triples @ np.array((1, 2**8, 2**16)) ^ 2**23) - 2**23
    return EcgPacket(stamp_ns / 1e9, microvolts / 1000, POLAR_HZ)


def movesense_ecg(data: bytes, rate_hz: float) -> EcgPacket:
    """Movesense's data: the first sample's time in ms, then signed 32-bit samples."""
    if len(data) <= _MOVESENSE_HEAD.size or (len(data) - _MOVESENSE_HEAD.size) % 4:
        raise PacketError(f"a Movesense packet of {len(data)} bytes holds no whole samples")
    stamp_ms = _MOVESENSE_HEAD.unpack_from(data)[2]
    samples_mv = np.frombuffer(data, "<i4", offset=_MOVESENSE_HEAD.size) * _MOVESENSE_MV
    return EcgPacket(stamp_ms / 1000 + (len(samples_mv) - 1) / rate_hz, samples_mv, rate_hz)


def split_polar(capture: bytes) -> Iterator[bytes]:
    """The notifications of a capture, where they stand back to back with no lengths.

    A packet ends where the next begins, and that is known by its header: two zero bytes around a
    stamp near this packet's. A capture that was cut off ends with its last whole sample.
    """
    at, usual = 0, _POLAR_USUAL_BYTES
    sizes = range(_POLAR_HEAD.size + 3, _POLAR_LONGEST_BYTES, 3)
    while (left := len(capture) - at) >= sizes.start:
        measurement, stamp_ns, layout = _POLAR_HEAD.unpack_from(capture, at)
        if measurement or layout:
            raise PacketError(f"at byte {at:,} there is no ECG notification of a Polar H10")
        found = next((n for n in (usual, *sizes) if _follows(capture, at + n, stamp_ns)), None)
        usual = found or usual
        whole = left - (left - _POLAR_HEAD.size) % 3
        size = min(usual, whole)
        # With no header in sight, the sensor's clock has restarted, or this is the last packet.
        if not found and left < sizes.stop and any(capture[at + size :: 9][:2]):
            size = whole
        yield capture[at : at + size]
        at += size


def _follows(capture: bytes, at: int, stamp_ns: int) -> bool:
    if at + _POLAR_HEAD.size > len(capture):
        return False
    measurement, next_ns, layout = _POLAR_HEAD.unpack_from(capture, at)
    return not measurement and not layout and 0 < next_ns - stamp_ns < 3600e9 and next_ns > 2**32
