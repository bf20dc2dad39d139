"""Whether a request's frames are acceptable, and how they are packed for the workers."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from uuid import UUID

from app.api.errors import Invalid, Refusal, TooLarge
from app.ingest import lanes
from app.ingest.lanes import Lane
from app.protocol import beat_grid, frames
from app.protocol.frames import FrameError, Intervals, Status, Summary, Waveform
from app.sensors.registry import SENSORS

MAX_REQUEST_SAMPLES = 2**24
AHEAD_S = 300
YEAR_2000_S = 946_684_800
_LONGEST_OVERHANG_S = 900
"""How far ahead a frame may end: the longest raw frame, from a clock that is AHEAD_S fast."""


class ClockFault(Invalid):
    pass


@dataclass(frozen=True, slots=True)
class Sender:
    id: UUID
    kind: str
    sample_rate_hz: float
    method: str
    uploaded: bool = False

    def rate_hz(self, input_index: int) -> float:
        return (
            SENSORS[self.kind].inputs[input_index].rate_hz if input_index else self.sample_rate_hz
        )


@dataclass(slots=True)
class Checked:
    """A well-formed frame. Its samples are not kept: they may be a hundred times its size."""

    data: bytes
    time: int
    digest: bytes | None = None
    """None for a summary, which its time identifies."""
    urgent: bool = False
    input: int = 0
    channels: int = 0
    count: int = 0
    as_waveform: bytes | None = None
    """For intervals, the frame that the workers get in their place."""

    def length_s(self, sender: Sender) -> float:
        """Of a waveform."""
        return self.count / sender.rate_hz(self.input)

    def end_s(self, sender: Sender) -> float:
        """Up to when it measures; 0 for a status, which measures nothing."""
        if self.channels:
            return self.time + self.length_s(sender)
        return self.time + frames.SUMMARY_S if self.digest is None else 0


def split(body: bytes) -> tuple[list[bytes], int]:
    """The frames, and how many samples they claim to hold."""
    try:
        parts = frames.split(body)
    except FrameError as error:
        raise _at(Invalid, error.index, error.offset, str(error)) from None
    samples = sum(map(frames.sample_count, parts))
    if samples > MAX_REQUEST_SAMPLES:
        raise TooLarge(
            f"the frames expand to {samples:,} samples; a request may hold {MAX_REQUEST_SAMPLES:,}"
        )
    return parts, samples


def decode(parts: Sequence[bytes]) -> list[Checked]:
    checked: list[Checked] = []
    for data in parts:
        try:
            frame, as_waveform = frames.decode(data), None
            if isinstance(frame, Intervals):
                as_waveform = frames.encode(frame := beat_grid.to_waveform(frame))
        except FrameError as error:
            raise refusal(Invalid, checked, len(checked), str(error)) from None
        each = Checked(data, frame.time, as_waveform=as_waveform)
        if not isinstance(frame, Summary):
            each.digest = hashlib.blake2b(data, digest_size=16).digest()
        if isinstance(frame, Status):
            each.urgent = frame.button
        elif isinstance(frame, Waveform):
            each.urgent, each.input = frame.urgent, frame.input
            each.channels, each.count = frame.samples.shape
        checked.append(each)
    return checked


def fit(sender: Sender, checked: Sequence[Checked]) -> None:
    """Refuses frames that are wrongly dated, or that this kind of device cannot have made."""
    now, sensor = time.time(), SENSORS[sender.kind]
    inputs = sensor.inputs
    for index, each in enumerate(checked):
        if each.as_waveform and not sensor.sends_intervals:
            cause = f"the kind {sender.kind} sends no intervals; enrol a heart-rate-strap for them"
            raise refusal(Invalid, checked, index, cause)
        if sensor.sends_intervals and each.channels and not (each.as_waveform or sender.uploaded):
            cause = f"the kind {sender.kind} sends intervals, and no waveform"
            raise refusal(Invalid, checked, index, cause)
        if each.channels and each.input >= len(inputs):
            cause = f"the kind {sender.kind} has no input {each.input}"
            raise refusal(Invalid, checked, index, cause)
        if each.channels and each.channels != len((spec := inputs[each.input]).channels):
            cause = f"input {spec.name} has {len(spec.channels)} channels, not {each.channels}"
            raise refusal(Invalid, checked, index, cause)
        if each.time < YEAR_2000_S:
            cause = "its time is before 2000"
        elif each.time > now + AHEAD_S:
            cause = f"its time is {each.time - now:.0f} s ahead, in the future"
        elif each.count and each.end_s(sender) > now + _LONGEST_OVERHANG_S:
            cause = "its samples run far into the future"
        else:
            continue
        cause += "; set the clock by X-Server-Time and resend"
        raise refusal(ClockFault, checked, index, cause, code="clock")


def refusal(
    kind: type[Refusal], checked: Sequence[Checked], index: int, cause: str, code: str = "frame"
) -> Refusal:
    return _at(kind, index, sum(len(each.data) for each in checked[:index]), cause, code)


def _at(kind: type[Refusal], index: int, offset: int, cause: str, code: str = "frame") -> Refusal:
    detail = f"frame {index} (at byte {offset}): {cause}"
    return kind(detail, frame_index=index, frame_offset=offset, code=code)


def clock_offset_s(stated: str | None) -> float | None:
    """From the header X-Device-Time: how far the device's clock is ahead of ours."""
    if stated is None:
        return None
    with suppress(ValueError):
        if 0 <= float(stated) < 2**32:
            return float(stated) - time.time()
    raise Invalid("X-Device-Time must be the device's clock in Unix seconds, like 1700000000.25")


def parcels(sender: Sender, new: Sequence[Checked], now_s: float) -> Iterator[tuple[Lane, bytes]]:
    """`now_s` is the present by the device's clock.

    A request with little signal is live whatever its date, since its clock may be slow.
    """
    slow = sender.method in SENSORS[sender.kind].slow_methods
    is_little = _is_little(sender, new)
    by_lane: dict[Lane, list[Checked]] = defaultdict(list)
    for each in new:
        if each.channels and sender.uploaded:
            by_lane[Lane.BULK].append(each)
        elif each.channels and slow:
            by_lane[Lane.SLOW if is_little else Lane.BULK].append(each)
        elif each.channels and not is_little and each.end_s(sender) < now_s - lanes.RECENT_S:
            by_lane[Lane.BULK].append(each)
        elif each.urgent and each.channels * each.count <= lanes.PARCEL_SAMPLES:
            by_lane[Lane.URGENT].append(each)
        else:
            by_lane[Lane.STREAM if each.channels else Lane.SUMMARIES].append(each)
    for lane, own in by_lane.items():
        # The inputs of one stretch of time go together, so that it is analysed once.
        own.sort(key=lambda each: each.time // 60)
        if (lane is Lane.STREAM and not (is_little or _is_little(sender, own))) or (
            lane is Lane.SUMMARIES and len(own) > lanes.FEW_FRAMES
        ):
            lane = Lane.BACKLOG
        yield from ((lane, packed) for packed in _pack(own))


def _is_little(sender: Sender, checked: Sequence[Checked]) -> bool:
    by_input: dict[int, float] = defaultdict(float)
    for each in checked:
        if each.channels:
            by_input[each.input] += each.length_s(sender)
    return max(by_input.values(), default=0) <= lanes.LITTLE_S


def _pack(own: Sequence[Checked]) -> Iterator[bytes]:
    parcel: list[bytes] = []
    samples = 0
    for each in own:
        parcel.append(each.as_waveform or each.data)
        samples += each.channels * each.count
        if samples >= lanes.PARCEL_SAMPLES or len(parcel) >= lanes.PARCEL_FRAMES:
            yield b"".join(parcel)
            parcel, samples = [], 0
    if parcel:
        yield b"".join(parcel)
