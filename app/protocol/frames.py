"""Frames: the header and CRC around each of the five types of payload.

Types 1 and 2 are the packets of Wang and others (2015), who give no byte order, units or checksum.
Types 3 to 5 are ours.
"""

import math
import struct
import zlib
from dataclasses import replace

from app.protocol import _payloads
from app.protocol._payloads import MAX_CHANNELS, MAX_INTERVALS_S, MAX_SAMPLES, FrameError
from app.protocol._values import Frame, Intervals, Status, Summary, Waveform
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
SUMMARY_S = 300
BEAT_CHANNELS, BEAT_SLOT_US = 3, 100_000
"""The shape of the waveform that intervals are stored as: see `beat_grid`."""

_SYNC = 0x55
_SUMMARY, _RAW, _COMPRESSED, _STATUS, _INTERVALS = 1, 2, 3, 4, 5
_HEAD = struct.Struct("<4I")
_SUMMARY_HEAD = struct.Struct("<3I")
_SUMMARY_BYTES = 32
_OVERHEAD = 20
_CRC_RESIDUE = 0x2144DF1C  # The CRC-32 of any bytes followed by their own.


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
        return _payloads.decode_summary(time, frame[_SUMMARY_HEAD.size : -4])
    payload = frame[_HEAD.size : -4]
    if kind == _RAW:
        return Waveform(time, 0, 0, False, _payloads.decode_212(payload))
    if kind == _INTERVALS:
        return _payloads.decode_intervals(time, payload)
    if kind == _COMPRESSED:
        return _payloads.decode_waveform(time, payload)
    return _payloads.decode_status(time, payload)


def sample_count(frame: bytes) -> int:
    """Channels times samples of a frame from `split`, without expanding it.

    Intervals count as the samples that they are stored as.
    """
    _, time, kind, length = _HEAD.unpack_from(frame)
    if kind == _INTERVALS:
        span_us = sum(_payloads.decode_intervals(time, frame[_HEAD.size : -4]).lengths_us)
        return BEAT_CHANNELS * (span_us // BEAT_SLOT_US + 2)
    if kind == _COMPRESSED:
        return math.prod(_payloads.shape(frame[_HEAD.size : -4]))
    return int(length * 2 // 3) if kind == _RAW else 0


def encode(value: Frame) -> bytes:
    """A frame of type 1, 3, 4 or 5."""
    if isinstance(value, Waveform):
        return _wrap(value.time, _COMPRESSED, _payloads.encode_waveform(value))
    if isinstance(value, Intervals):
        return _wrap(value.time, _INTERVALS, _payloads.encode_intervals(value))
    if isinstance(value, Status):
        return _wrap(value.time, _STATUS, _payloads.encode_status(value))
    head = _SUMMARY_HEAD.pack(_SYNC, _time_word(value.time), _SUMMARY)
    return _seal(head + _payloads.encode_summary(value))


def encode_raw(time: int, samples: Samples) -> bytes:
    """A type 2 frame of one channel within ±2047; MISSING and -2048 are missing."""
    return _wrap(time, _RAW, _payloads.encode_212(samples))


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
        except _payloads.TooLong:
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
        _payloads.shape(frame[_HEAD.size : -4])
    if kind == _INTERVALS:
        _payloads.decode_intervals(time, frame[_HEAD.size : -4])
    return frame


def _seal(head: bytes) -> bytes:
    return head + zlib.crc32(head).to_bytes(4, "little")


def _wrap(time: int, kind: int, payload: bytes) -> bytes:
    if len(payload) + _OVERHEAD > MAX_FRAME_BYTES:
        raise _payloads.TooLong(
            f"a payload of {len(payload)} bytes makes the frame over 65,536 bytes"
        )
    return _seal(_HEAD.pack(_SYNC, _time_word(time), kind, len(payload)) + payload)


def _time_word(time: int) -> int:
    return _payloads.within("time", time, 0, 2**32 - 1)
