"""The five frame types.

Types 1 and 2 are the packets of Wang and others (2015), who give no byte order, units or checksum.
Types 3 to 5 are ours.
"""

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.protocol import codec
from app.protocol.codec import MISSING, Samples

__all__ = [
    "BEAT_CHANNELS",
    "BEAT_SLOT_US",
    "MAX_CHANNELS",
    "MAX_FRAME_BYTES",
    "MAX_INTERVALS_S",
    "MAX_SAMPLES",
    "MISSING",
    "SUMMARY_S",
    "Frame",
    "FrameError",
    "Intervals",
    "Status",
    "Summary",
    "Waveform",
    "cut",
    "decode",
    "encode",
    "encode_raw",
    "sample_count",
    "split",
]

MAX_FRAME_BYTES = 65_536
MAX_SAMPLES = 2**20
MAX_CHANNELS = 32
MAX_INTERVALS_S = 600
SUMMARY_S = 300
BEAT_CHANNELS, BEAT_SLOT_US = 3, 100_000
"""The shape of the waveform that intervals are stored as: see `beat_grid`."""

_SYNC = 0x55
_SUMMARY, _RAW, _COMPRESSED, _STATUS, _INTERVALS = 1, 2, 3, 4, 5
_HEAD = struct.Struct("<4I")
_SUMMARY_WORDS = struct.Struct("<7I")
_SHAPE = struct.Struct("<2I")
_STATUS_FIELDS = struct.Struct("<2B2i")
_SUMMARY_BYTES = 32
_OVERHEAD = 20
_CRC_RESIDUE = 0x2144DF1C  # The CRC-32 of any bytes followed by their own.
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


class _TooLong(FrameError):
    pass


@dataclass(frozen=True, slots=True)
class Summary:
    """HRV over the 300 s from `time`. None is not measured."""

    time: int
    avnn_ms: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    pnn50: float | None


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """ADC counts of one input, channels by samples, from `offset_us` after `time`."""

    time: int
    offset_us: int
    input: int
    urgent: bool
    samples: Samples

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Waveform)
            and (self.time, self.offset_us) == (other.time, other.offset_us)
            and (self.input, self.urgent) == (other.input, other.urgent)
            and np.array_equal(self.samples, other.samples)
        )


@dataclass(frozen=True, slots=True)
class Status:
    """The state of the device at `time`."""

    time: int
    battery_percent: int | None = None
    button: bool = False
    adjust_shirt: bool = False
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True, slots=True)
class Intervals:
    """Beat-to-beat intervals that follow one another from a beat at `start_us`, in Unix time.

    Without `contact`, the lengths are time in which the strap was heard and found no beat.
    """

    start_us: int
    lengths_us: tuple[int, ...]
    contact: bool = True

    @property
    def time(self) -> int:
        return self.start_us // 1_000_000

    @property
    def end_us(self) -> int:
        return self.start_us + sum(self.lengths_us)


Frame = Summary | Waveform | Status | Intervals


def split(body: bytes) -> list[bytes]:
    """The frames that stand back to back in `body`, with framing and CRC checked."""
    if not body:
        raise FrameError("the body is empty: it needs at least one frame")
    found: list[bytes] = []
    offset = 0
    try:
        while offset < len(body):
            found.append(_take(body, offset))
            offset += len(found[-1])
    except FrameError as error:
        raise FrameError(str(error), len(found), offset) from None
    return found


def decode(frame: bytes) -> Frame:
    """The value of exactly one frame."""
    if extra := len(frame) - len(_take(frame, 0)):
        raise FrameError(f"{extra} bytes follow the frame")
    _, time, kind, _ = _HEAD.unpack_from(frame)
    if kind == _SUMMARY:
        return _decode_summary(frame)
    payload = frame[_HEAD.size : -4]
    if kind == _RAW:
        return Waveform(time, 0, 0, False, _unpack_212(payload))
    if kind == _INTERVALS:
        return _decode_intervals(time, payload)
    return _decode_waveform(time, payload) if kind == _COMPRESSED else _decode_status(time, payload)


def sample_count(frame: bytes) -> int:
    """Channels times samples of a frame from `split`, without expanding it.

    Intervals count as the samples that they are stored as.
    """
    _, time, kind, length = _HEAD.unpack_from(frame)
    if kind == _INTERVALS:
        span_us = sum(_decode_intervals(time, frame[_HEAD.size : -4]).lengths_us)
        return BEAT_CHANNELS * (span_us // BEAT_SLOT_US + 2)
    if kind == _COMPRESSED:
        return math.prod(_shape(frame[_HEAD.size : -4]))
    return int(length * 2 // 3) if kind == _RAW else 0


def encode(value: Frame) -> bytes:
    """A frame of type 1, 3, 4 or 5."""
    if isinstance(value, Intervals):
        return _encode_intervals(value)
    if isinstance(value, Summary):
        return _encode_summary(value)
    return _encode_waveform(value) if isinstance(value, Waveform) else _encode_status(value)


def encode_raw(time: int, samples: Samples) -> bytes:
    """A type 2 frame of one channel within ±2047; MISSING and -2048 are missing."""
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
    return _wrap(time, _RAW, packed.tobytes()[: (3 * x.size + 1) // 2])


def cut(signal: Waveform, fs: float, seconds: int = 60, *, raw: bool = False) -> list[bytes]:
    """Frames of at most `seconds` each, starting on whole seconds; `raw` makes them type 2.

    Type 3 frames state how far after the second their first sample falls, so any rate keeps its
    timing, and a second too big for one frame is cut finer.
    """
    if not (math.isfinite(fs) and fs > 0 and seconds >= 1):
        raise FrameError(f"cannot cut a signal of {fs} Hz into frames of {seconds} s")
    lead_s = signal.offset_us / 1e6
    total = signal.samples.shape[1]

    def first_at(second: int) -> int:
        return min(total, max(0, math.ceil((second - lead_s) * fs - 1e-6)))

    def pieces(start: int, end: int) -> list[bytes]:
        if start == end:
            return []
        second, offset_us = divmod(round((lead_s + start / fs) * 1e6), 1_000_000)
        part = signal.samples[:, start:end]
        try:
            if raw:
                return [encode_raw(signal.time + second, part)]
            time = signal.time + second
            return [encode(replace(signal, time=time, offset_us=offset_us, samples=part))]
        except _TooLong:
            middle = first_at(second + max(1, int((end - start) / fs / 2)))
            if not start < middle < end:
                if raw:
                    raise
                middle = (start + end) // 2
            return pieces(start, middle) + pieces(middle, end)

    starts = range(0, math.ceil(lead_s + total / fs), seconds)
    return [frame for at in starts for frame in pieces(first_at(at), first_at(at + seconds))]


def _take(body: bytes, offset: int) -> bytes:
    left = len(body) - offset
    if left < _OVERHEAD:
        raise FrameError(f"the frame is cut short: {left} bytes, and none has under {_OVERHEAD}")
    sync, time, kind, length = _HEAD.unpack_from(body, offset)
    if sync != _SYNC:
        raise FrameError(f"the frame starts with {sync:#x}, not the little-endian word 0x55")
    if not _SUMMARY <= kind <= _INTERVALS:
        raise FrameError(f"frame type {kind} is unknown")
    size = _SUMMARY_BYTES if kind == _SUMMARY else _OVERHEAD + length
    if size > MAX_FRAME_BYTES:
        raise FrameError(f"a payload length of {length} makes the frame over 65,536 bytes")
    if size > left:
        raise FrameError(f"the frame is cut short: {left} of its {size} bytes are there")
    frame = body[offset : offset + size]
    if zlib.crc32(frame) != _CRC_RESIDUE:
        raise FrameError("the frame's CRC checksum does not match its bytes")
    if kind == _RAW and length % 3 == 1:
        raise FrameError(f"a payload length of {length} is no whole number of 12-bit samples")
    if kind == _COMPRESSED:
        _shape(frame[_HEAD.size : -4])
    if kind == _INTERVALS:
        _decode_intervals(time, frame[_HEAD.size : -4])
    return frame


def _seal(head: bytes) -> bytes:
    return head + zlib.crc32(head).to_bytes(4, "little")


def _wrap(time: int, kind: int, payload: bytes) -> bytes:
    if len(payload) + _OVERHEAD > MAX_FRAME_BYTES:
        raise _TooLong(f"a payload of {len(payload)} bytes makes the frame over 65,536 bytes")
    return _seal(
        _HEAD.pack(_SYNC, _within("time", time, 0, 2**32 - 1), kind, len(payload)) + payload
    )


def _within(name: str, value: float, low: float, high: float, scale: float = 1) -> int:
    if not low <= value <= high:
        raise FrameError(f"{name} is {value}, outside {low} to {high}")
    return round(value * scale)


def _encode_summary(summary: Summary) -> bytes:
    fields = (
        ("AVNN", summary.avnn_ms, 42_949_672),
        ("SDNN", summary.sdnn_ms, 42_949_672),
        ("RMSSD", summary.rmssd_ms, 42_949_672),
        ("pNN50", summary.pnn50, 100),
    )
    words = [_UNMEASURED if x is None else _within(name, x, 0, top, 100) for name, x, top in fields]
    time = _within("time", summary.time, 0, 2**32 - 1)
    return _seal(_SUMMARY_WORDS.pack(_SYNC, time, _SUMMARY, *words))


def _decode_summary(frame: bytes) -> Summary:
    _, time, _, *words = _SUMMARY_WORDS.unpack_from(frame)
    if words[0] == 0:
        # With no intervals the other three are zero-filled, not measured as zero.
        return Summary(time, None, None, None, None)
    avnn, sdnn, rmssd, pnn50 = [None if word == _UNMEASURED else word / 100 for word in words]
    if pnn50 is not None:
        _within("pNN50", pnn50, 0, 100)
    return Summary(time, avnn, sdnn, rmssd, pnn50)


def _unpack_212(payload: bytes) -> Samples:
    padded = np.frombuffer(payload + bytes(-len(payload) % 3), np.uint8)
    low, nibbles, high = padded.astype(np.int16).reshape(-1, 3).T
    pairs = np.stack([low | (nibbles & 15) << 8, high | nibbles >> 4 << 8], axis=1)
    x: Samples = (pairs.reshape(1, -1)[:, : len(payload) * 2 // 3] ^ 2048) - 2048
    x[x == _RAW_MISSING] = MISSING
    return x


def _shape(payload: bytes) -> tuple[int, int]:
    if len(payload) < _SHAPE.size:
        raise FrameError(f"a compressed payload of {len(payload)} bytes lacks its 8-byte header")
    word, count = _SHAPE.unpack_from(payload)
    channels = word >> 25
    _check_shape(channels, count)
    return channels, count


def _check_shape(channels: int, count: int) -> None:
    _within("the number of channels", channels, 1, MAX_CHANNELS)
    if channels * count > MAX_SAMPLES:
        raise _TooLong(f"{channels} × {count} samples is over a frame's {MAX_SAMPLES:,}")


def _encode_waveform(waveform: Waveform) -> bytes:
    if waveform.samples.ndim != 2 or waveform.samples.dtype != np.int16:
        raise FrameError("a waveform's samples are int16, channels by samples")
    channels, count = waveform.samples.shape
    _check_shape(channels, count)
    word = (
        _within("the offset in µs", waveform.offset_us, 0, 999_999)
        | _within("the input", waveform.input, 0, _MAX_INPUTS - 1) << 20
        | bool(waveform.urgent) << 24
        | channels << 25
    )
    payload = _SHAPE.pack(word, count) + codec.compress(waveform.samples)
    return _wrap(waveform.time, _COMPRESSED, payload)


def _decode_waveform(time: int, payload: bytes) -> Waveform:
    word, count = _SHAPE.unpack_from(payload)
    offset_us = _within("the offset in µs", word & 0xFFFFF, 0, 999_999)
    try:
        samples = codec.expand(payload[_SHAPE.size :], word >> 25, count)
    except codec.CodecError as error:
        raise FrameError(str(error)) from None
    return Waveform(time, offset_us, word >> 20 & 15, bool(word >> 24 & 1), samples)


def _encode_status(status: Status) -> bytes:
    battery, north, east = _NO_BATTERY, _NOWHERE, _NOWHERE
    if status.battery_percent is not None:
        battery = _within("the battery's percentage", status.battery_percent, 0, 100)
    if status.latitude is not None and status.longitude is not None:
        north = _within("latitude", status.latitude, -90, 90, 1e7)
        east = _within("longitude", status.longitude, -180, 180, 1e7)
    elif status.latitude is not None or status.longitude is not None:
        raise FrameError("a location needs both latitude and longitude")
    flags = bool(status.button) | bool(status.adjust_shirt) << 1
    return _wrap(status.time, _STATUS, _STATUS_FIELDS.pack(battery, flags, north, east))


def _decode_status(time: int, payload: bytes) -> Status:
    if len(payload) != _STATUS_FIELDS.size:
        raise FrameError(f"a status payload has {_STATUS_FIELDS.size} bytes, not {len(payload)}")
    battery, flags, north, east = _STATUS_FIELDS.unpack(payload)
    status = Status(time, None, bool(flags & 1), bool(flags & 2))
    if battery != _NO_BATTERY:
        percent = _within("the battery's percentage", battery, 0, 100)
        status = replace(status, battery_percent=percent)
    if north == east == _NOWHERE:
        return status
    _within("latitude", north / 1e7, -90, 90)
    _within("longitude", east / 1e7, -180, 180)
    return replace(status, latitude=north / 1e7, longitude=east / 1e7)


def _encode_intervals(intervals: Intervals) -> bytes:
    _check_lengths(intervals.lengths_us)
    time, offset_us = divmod(intervals.start_us, 1_000_000)
    words = (offset_us | (0 if intervals.contact else _NO_CONTACT), *intervals.lengths_us)
    return _wrap(time, _INTERVALS, struct.pack(f"<{len(words)}I", *words))


def _decode_intervals(time: int, payload: bytes) -> Intervals:
    if len(payload) % 4 or len(payload) < 8:
        raise FrameError(f"a payload of intervals has two or more words, not {len(payload)} bytes")
    word, *lengths_us = struct.unpack(f"<{len(payload) // 4}I", payload)
    if word >= 2 * _NO_CONTACT:
        raise FrameError("bits 21 to 31 of the first word of intervals must be 0")
    offset_us = _within("the offset in µs", word % _NO_CONTACT, 0, 999_999)
    _check_lengths(lengths_us)
    return Intervals(time * 1_000_000 + offset_us, tuple(lengths_us), word < _NO_CONTACT)


def _check_lengths(lengths_us: Sequence[int]) -> None:
    if min(lengths_us, default=0) <= 0:
        raise FrameError("a frame of intervals needs at least one, and each must be above 0")
    if (span_s := sum(lengths_us) / 1e6) > MAX_INTERVALS_S:
        raise FrameError(f"the intervals span {span_s:,.0f} s; a frame may span ten minutes")
