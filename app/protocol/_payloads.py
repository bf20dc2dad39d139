"""Each frame type's payload: its bytes, and the limits of its values."""

import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.protocol import codec
from app.protocol._values import Intervals, Status, Summary, Waveform
from app.protocol.codec import MISSING, Samples

MAX_SAMPLES = 2**20
MAX_CHANNELS = 32
MAX_INTERVALS_S = 600

_SUMMARY_WORDS = struct.Struct("<4I")
_SHAPE = struct.Struct("<2I")
_STATUS_FIELDS = struct.Struct("<2B2i")
_UNMEASURED = 0xFFFFFFFF
_RAW_MISSING = -2048
_MAX_INPUTS = 16
_NO_BATTERY = 255
_NOWHERE = -(2**31)
_NO_CONTACT = 1 << 20


class FrameError(ValueError):
    """A frame is malformed. From `split`, `index` (from 0) and `offset` (bytes) say which."""

    def __init__(self, cause: str, index: int = 0, offset: int = 0) -> None:
        super().__init__(cause)
        self.index = index
        self.offset = offset


class TooLong(FrameError):
    """The signal would fit if it were cut finer."""


def within(name: str, value: float, low: float, high: float, scale: float = 1) -> int:
    if not low <= value <= high:
        raise FrameError(f"{name} is {value}, outside {low} to {high}")
    return round(value * scale)


def encode_summary(summary: Summary) -> bytes:
    fields = (
        ("AVNN", summary.avnn_ms, 42_949_672),
        ("SDNN", summary.sdnn_ms, 42_949_672),
        ("RMSSD", summary.rmssd_ms, 42_949_672),
        ("pNN50", summary.pnn50, 100),
    )
    words = [_UNMEASURED if x is None else within(name, x, 0, top, 100) for name, x, top in fields]
    return _SUMMARY_WORDS.pack(*words)


def decode_summary(time: int, payload: bytes) -> Summary:
    words = _SUMMARY_WORDS.unpack(payload)
    if words[0] == 0:
        # With no intervals the other three are zero-filled, not measured as zero.
        return Summary(time, None, None, None, None)
    avnn, sdnn, rmssd, pnn50 = [None if word == _UNMEASURED else word / 100 for word in words]
    if pnn50 is not None:
        within("pNN50", pnn50, 0, 100)
    return Summary(time, avnn, sdnn, rmssd, pnn50)


def encode_212(samples: Samples) -> bytes:
    x = np.asarray(samples)
    if x.ndim == 2 and len(x) == 1:
        x = x[0]
    if x.ndim != 1 or (x.size and x.dtype.kind not in "iu"):
        raise FrameError("a raw frame holds one channel of whole numbers")
    x = np.where(x == MISSING, _RAW_MISSING, x.astype(np.int64))
    if x.size and not _RAW_MISSING <= x.min() <= x.max() <= 2047:
        raise FrameError(f"samples from {x.min()} to {x.max()} do not fit 12 bits")
    even, odd = (np.append(x, [0] * (x.size % 2)).astype(np.int64) & 0xFFF).reshape(-1, 2).T
    packed = np.stack([even & 255, even >> 8 | odd >> 8 << 4, odd & 255], axis=1).astype(np.uint8)
    return packed.tobytes()[: (3 * x.size + 1) // 2]


def decode_212(payload: bytes) -> Samples:
    padded = np.frombuffer(payload + bytes(-len(payload) % 3), np.uint8)
    low, nibbles, high = padded.astype(np.int16).reshape(-1, 3).T
    pairs = np.stack([low | (nibbles & 15) << 8, high | nibbles >> 4 << 8], axis=1)
    x: Samples = (pairs.reshape(1, -1)[:, : len(payload) * 2 // 3] ^ 2048) - 2048
    x[x == _RAW_MISSING] = MISSING
    return x


def shape(payload: bytes) -> tuple[int, int]:
    if len(payload) < _SHAPE.size:
        raise FrameError(f"a compressed payload of {len(payload)} bytes lacks its 8-byte header")
    word, count = _SHAPE.unpack_from(payload)
    channels = word >> 25
    _check_shape(channels, count)
    return channels, count


def _check_shape(channels: int, count: int) -> None:
    within("the number of channels", channels, 1, MAX_CHANNELS)
    if channels * count > MAX_SAMPLES:
        raise TooLong(f"{channels} × {count} samples is over a frame's {MAX_SAMPLES:,}")


def encode_waveform(waveform: Waveform) -> bytes:
    if waveform.samples.ndim != 2 or waveform.samples.dtype != np.int16:
        raise FrameError("a waveform's samples are int16, channels by samples")
    channels, count = waveform.samples.shape
    _check_shape(channels, count)
    word = (
        within("the offset in µs", waveform.offset_us, 0, 999_999)
        | within("the input", waveform.input, 0, _MAX_INPUTS - 1) << 20
        | bool(waveform.urgent) << 24
        | channels << 25
    )
    return _SHAPE.pack(word, count) + codec.compress(waveform.samples)


def decode_waveform(time: int, payload: bytes) -> Waveform:
    word, count = _SHAPE.unpack_from(payload)
    offset_us = within("the offset in µs", word & 0xFFFFF, 0, 999_999)
    try:
        samples = codec.expand(payload[_SHAPE.size :], word >> 25, count)
    except codec.CodecError as error:
        raise FrameError(str(error)) from None
    return Waveform(time, offset_us, word >> 20 & 15, bool(word >> 24 & 1), samples)


def encode_status(status: Status) -> bytes:
    battery, north, east = _NO_BATTERY, _NOWHERE, _NOWHERE
    if status.battery_percent is not None:
        battery = within("the battery's percentage", status.battery_percent, 0, 100)
    if status.latitude is not None and status.longitude is not None:
        north = within("latitude", status.latitude, -90, 90, 1e7)
        east = within("longitude", status.longitude, -180, 180, 1e7)
    elif status.latitude is not None or status.longitude is not None:
        raise FrameError("a location needs both latitude and longitude")
    flags = bool(status.button) | bool(status.adjust_shirt) << 1
    return _STATUS_FIELDS.pack(battery, flags, north, east)


def decode_status(time: int, payload: bytes) -> Status:
    if len(payload) != _STATUS_FIELDS.size:
        raise FrameError(f"a status payload has {_STATUS_FIELDS.size} bytes, not {len(payload)}")
    battery, flags, north, east = _STATUS_FIELDS.unpack(payload)
    status = Status(time, None, bool(flags & 1), bool(flags & 2))
    if battery != _NO_BATTERY:
        percent = within("the battery's percentage", battery, 0, 100)
        status = replace(status, battery_percent=percent)
    if north == east == _NOWHERE:
        return status
    within("latitude", north / 1e7, -90, 90)
    within("longitude", east / 1e7, -180, 180)
    return replace(status, latitude=north / 1e7, longitude=east / 1e7)


def encode_intervals(intervals: Intervals) -> bytes:
    _check_lengths(intervals.lengths_us)
    offset_us = intervals.start_us % 1_000_000
    words = (offset_us | (0 if intervals.contact else _NO_CONTACT), *intervals.lengths_us)
    return struct.pack(f"<{len(words)}I", *words)


def decode_intervals(time: int, payload: bytes) -> Intervals:
    if len(payload) % 4 or len(payload) < 8:
        raise FrameError(f"a payload of intervals has two or more words, not {len(payload)} bytes")
    word, *lengths_us = struct.unpack(f"<{len(payload) // 4}I", payload)
    if word >= 2 * _NO_CONTACT:
        raise FrameError("bits 21 to 31 of the first word of intervals must be 0")
    offset_us = within("the offset in µs", word % _NO_CONTACT, 0, 999_999)
    _check_lengths(lengths_us)
    return Intervals(time * 1_000_000 + offset_us, tuple(lengths_us), word < _NO_CONTACT)


def _check_lengths(lengths_us: Sequence[int]) -> None:
    if min(lengths_us, default=0) <= 0:
        raise FrameError("a frame of intervals needs at least one, and each must be above 0")
    if (span_s := sum(lengths_us) / 1e6) > MAX_INTERVALS_S:
        raise FrameError(f"the intervals span {span_s:,.0f} s; a frame may span ten minutes")
