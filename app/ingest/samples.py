"""Plain JSON from a device, turned into the frames that it could have sent to `/ingest`.

The same JSON always gives the same bytes, so a repeat counts as a duplicate.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, field_validator, model_validator
from sqlalchemy.orm import Session

from app.accounts import tokens
from app.api.errors import Invalid, Refusal, TooLarge
from app.api.fields import Body, Time
from app.devices import service as devices
from app.ingest import checking
from app.ingest.checking import Checked
from app.protocol import frames
from app.protocol.codec import Samples
from app.protocol.frames import MISSING, Frame, FrameError, Intervals, Status, Waveform
from app.sensors.registry import SENSORS

_FRAME_S = 60
_FULL_SCALE = 32_767
_LONGEST_INTERVAL_MS = 64_000
"""The most that a Bluetooth strap can report."""
_IN_SECONDS_MS = 10
"""If no interval is above this, they were given in seconds."""
_EPOCH = datetime.fromtimestamp(0, UTC)
_MOST_SHAPES = 10_000

_Number = Annotated[float, Field(strict=True)]
_Interval = Annotated[_Number, Field(ge=0.001, le=_LONGEST_INTERVAL_MS)]


class Piece(Body):
    """`start`, with at most one kind of signal, and any news of the device."""

    start: Time = Field(description="Of the first sample or beat; RFC 3339, or Unix seconds")
    ecg_mv: list[_Number | None] | None = Field(
        None, min_length=1, fail_fast=True, description="At the registered rate; null is missing"
    )
    rr_ms: list[_Interval] | None = Field(
        None, min_length=1, fail_fast=True, description="Intervals that follow one another"
    )
    no_contact_s: _Number | None = Field(
        None, ge=0.001, le=frames.MAX_INTERVALS_S, description="A strap found no beat for this long"
    )
    battery_percent: int | None = Field(None, ge=0, le=100, strict=True)
    button: bool = Field(False, description="The wearer called for help")

    @field_validator("start", mode="before")
    @classmethod
    def _from_unix(cls, value: object) -> object:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if not 0 <= value < 2**32:
            raise ValueError(f"{value} is no time in Unix seconds; are these milliseconds?")
        return datetime.fromtimestamp(value, UTC)

    @model_validator(mode="after")
    def _one_signal(self) -> Self:
        signals = sum(each is not None for each in (self.ecg_mv, self.rr_ms, self.no_contact_s))
        if signals > 1 or not (signals or self.has_status):
            raise ValueError("give one of ecg_mv, rr_ms and no_contact_s, or a status")
        if self.rr_ms and max(self.rr_ms) < _IN_SECONDS_MS:
            raise ValueError("rr_ms is in milliseconds, and these look like seconds")
        return self

    @property
    def has_status(self) -> bool:
        return self.button or self.battery_percent is not None


_ONE = TypeAdapter(Piece)
_MANY = TypeAdapter(Annotated[list[Piece], Field(min_length=1, max_length=10_000, fail_fast=True)])
DOCUMENTED: dict[str, Any] = {
    "schema": {"anyOf": [_ONE.json_schema(), {"type": "array", "items": _ONE.json_schema()}]},
    "example": {"start": "2025-03-01T20:12:44Z", "rr_ms": [812, 798, 805]},
}


@dataclass(frozen=True, slots=True)
class Shape:
    """What never changes in a device's registration."""

    kind: str
    sample_rate_hz: float
    counts_per_mv: float


_shapes: dict[bytes, Shape] = {}


def shape_of(db: Session, token: str) -> Shape:
    device = devices.by_token(db, token)
    if len(_shapes) >= _MOST_SHAPES:
        _shapes.clear()
    shape = Shape(device.kind, device.sample_rate_hz, device.counts_per_mv)
    _shapes[tokens.digest(token)] = shape
    return shape


def known_shape(token: str) -> Shape | None:
    """Saves a query. Whether the token still holds is checked as the frames are stored."""
    return _shapes.get(tokens.digest(token))


@dataclass
class Pieces:
    """A request's frames, or what is wrong with it."""

    checked: list[Checked] | Refusal
    origins: list[int] = field(default_factory=list)
    """For each frame, the position of its piece."""

    @classmethod
    def of(cls, body: bytes, shape: Shape) -> "Pieces":
        return cls.if_small(body, shape, checking.MAX_REQUEST_SAMPLES) or cls(
            TooLarge(
                f"a request may hold {checking.MAX_REQUEST_SAMPLES:,} samples, or six days of beats"
            )
        )

    @classmethod
    def if_small(cls, body: bytes, shape: Shape, most_samples: int) -> "Pieces | None":
        try:
            pieces = _parse(body)
            if sum(map(_sample_count, pieces)) > most_samples:
                return None
            encoded = [
                (n, data) for n, piece in enumerate(pieces) for data in _encode(n, piece, shape)
            ]
            return cls(checking.decode([data for _, data in encoded]), [n for n, _ in encoded])
        except Refusal as refusal:
            return cls(refusal)

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        """The caller knows nothing of frames, so a refusal of one names its piece instead."""
        try:
            yield
        except Refusal as refusal:
            index = refusal.members.get("frame_index")
            if not (self.origins and isinstance(index, int)):
                raise
            cause = refusal.detail.partition(": ")[2]
            raise _fault(self.origins[index], cause, str(refusal.members["code"])) from None


def _parse(body: bytes) -> list[Piece]:
    many = bool(re.match(rb"\s*\[", body))
    try:
        return _MANY.validate_json(body) if many else [_ONE.validate_json(body)]
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place, cause = list(first["loc"]), first["msg"].removeprefix("Value error, ")
        if not place and (many or first["type"] != "value_error"):
            raise Invalid(f"the body must be JSON, one piece or a list of them: {cause}") from None
        index = int(place.pop(0)) if many else 0
        raise _fault(index, f"{'.'.join(map(str, place))}: {cause}" if place else cause) from None


def _fault(index: int, cause: str, code: str = "frame") -> Refusal:
    return Invalid(f"piece {index}: {cause}", piece_index=index, code=code)


def _sample_count(piece: Piece) -> float:
    span_us = 1000 * sum(piece.rr_ms or ()) + 1e6 * (piece.no_contact_s or 0)
    return len(piece.ecg_mv or ()) + frames.BEAT_CHANNELS * span_us / frames.BEAT_SLOT_US


def _encode(index: int, piece: Piece, shape: Shape) -> list[bytes]:
    start_us = (piece.start - _EPOCH) // timedelta(microseconds=1)
    if not 0 <= start_us < 2**32 * 10**6:
        raise _fault(index, "its time is before 2000, or far in the future", "clock")
    values: list[Frame] = []
    if piece.has_status:
        values.append(Status(start_us // 10**6, piece.battery_percent, piece.button))
    if piece.no_contact_s:
        values.append(Intervals(start_us, (round(piece.no_contact_s * 1e6),), contact=False))
    if piece.rr_ms:
        values += _in_minutes(start_us, piece.rr_ms)
    try:
        encoded = [frames.encode(value) for value in values]
        if piece.ecg_mv:
            wave = Waveform(*divmod(start_us, 10**6), 0, False, _counts(piece.ecg_mv, shape)[None])
            encoded += frames.cut(wave, shape.sample_rate_hz, _FRAME_S)
    except FrameError as error:
        raise _fault(index, str(error)) from None
    return encoded


def _in_minutes(start_us: int, rr_ms: list[float]) -> Iterator[Intervals]:
    lengths_us = np.rint(np.array(rr_ms) * 1000).astype(np.int64)
    offsets_us = lengths_us.cumsum() - lengths_us
    firsts = np.flatnonzero(np.diff(offsets_us // (_FRAME_S * 10**6), prepend=-1))
    for first, part in zip(firsts, np.split(lengths_us, firsts[1:]), strict=True):
        yield Intervals(start_us + int(offsets_us[first]), tuple(part.tolist()))


def _counts(ecg_mv: list[float | None], shape: Shape) -> Samples:
    first = SENSORS[shape.kind].inputs[0]
    if first.name != "ecg" or len(first.channels) != 1:
        raise FrameError(f"the kind {shape.kind} sends no ECG; enrol an ecg-shirt for ecg_mv")
    millivolts = np.array(ecg_mv, np.float64)
    limit_mv = _FULL_SCALE / shape.counts_per_mv
    if (over := np.flatnonzero(np.abs(millivolts) > limit_mv)).size:
        raise FrameError(
            f"ecg_mv.{over[0]}: {millivolts[over[0]]:g} is beyond the ±{limit_mv:g} mV that this "
            "device's counts_per_mv can hold; are these microvolts?"
        )
    counts = np.where(np.isnan(millivolts), MISSING, np.rint(millivolts * shape.counts_per_mv))
    return counts.astype(np.int16)
