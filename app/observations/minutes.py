"""Raw signal, stored a clock minute at a time.

Sample n of an input lies at n / rate seconds after 1970, so that every frame lands on one grid.
A short frame that follows all stored samples is appended to the minute's tail, which spares
expanding and rewriting the minute each second. The passes fold the tail in.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.protocol import codec
from app.protocol.frames import MISSING, Waveform
from app.runtime.database import as_json, binary_sql, driver, sql
from app.sensors.spec import BLOCK_S, LIVE_BEFORE_S, Block, Input, Sensor, Trace
from app.signals._arrays import FloatArray

Counts = NDArray[np.int16]
Range = tuple[Assignment, int, int]
"""An assignment, and Unix seconds from and up to."""

RANGES = """(SELECT n - 1 AS n, (r->0)::bigint AS assignment, (r->1)::bigint AS low,
    (r->2)::bigint AS high, (r->>3)::uuid AS patient, (r->>4)::uuid AS device
    FROM jsonb_array_elements(%(ranges)s::jsonb) WITH ORDINALITY t (r, n)) r"""
"""SQL for the rows of `ranges()`. Join it LATERAL with OFFSET 0, which holds the planner to one
index probe for each row however empty the tables were when the statement was prepared."""

_APPENDED_S = 4
_PIECE = struct.Struct("<3I")
"""Its offset, its samples in each channel, and the bytes that follow."""


def ranges(spans: Iterable[Range]) -> str:
    return as_json([(s.id, low, high, s.patient_id, s.device_id) for s, low, high in spans])


def floor_minute(seconds: float) -> int:
    return math.floor(seconds / BLOCK_S) * BLOCK_S


def index_at(seconds: int, rate_hz: float, offset_us: int = 0) -> int:
    if not offset_us and rate_hz == int(rate_hz):
        return seconds * int(rate_hz)
    # Floats are too coarse for sample numbers this large.
    exact = (seconds + Fraction(offset_us, 10**6)) * Fraction(rate_hz)
    return math.floor(exact + Fraction(1, 2))


def seconds_of(wave: Waveform, rate_hz: float) -> tuple[int, int]:
    """Whole seconds that enclose the frame."""
    return wave.time, wave.time + math.ceil(wave.offset_us / 1e6 + wave.samples.shape[1] / rate_hz)


@dataclass(frozen=True, slots=True)
class Piece:
    """Consecutive samples of one input, within one minute."""

    start_s: int
    """Of the minute."""
    input: int
    offset: int
    """The minute's samples before the first."""
    counts: Counts

    @property
    def end(self) -> int:
        return int(self.offset + self.counts.shape[1])

    def packed(self) -> bytes:
        data = codec.compress(self.counts)
        return _PIECE.pack(self.offset, self.counts.shape[1], len(data)) + data


def unpack(data: bytes, channels: int) -> Iterator[tuple[int, Counts]]:
    """The offsets and samples of packed pieces that stand back to back."""
    at = 0
    while at < len(data):
        offset, count, size = _PIECE.unpack_from(data, at)
        at += _PIECE.size + size
        yield offset, codec.expand(data[at - size : at], channels, count)


@dataclass(slots=True)
class Minute:
    """A row of `signal_minutes`, and what has been done to it since it was read."""

    held: int = 0
    packed: bytes = b""
    tail: bytes = b""
    filled: int = 0
    ahead: bool = False
    counts: Counts | None = None
    appended: bytes = b""
    rewritten: bool = False


@dataclass
class Signal:
    """Some minutes of one assignment. They are expanded when first read."""

    assignment: Assignment
    minutes: dict[tuple[int, int], Minute] = field(default_factory=dict)
    """By start and input."""

    def counts(self, input_index: int, start_s: int, end_s: int) -> Counts:
        rate_hz = self.assignment.inputs[input_index].rate_hz
        return self.between(input_index, index_at(start_s, rate_hz), index_at(end_s, rate_hz))

    def between(self, input_index: int, first: int, last: int) -> Counts:
        """By sample number."""
        spec = self.assignment.inputs[input_index]
        out = np.full((len(spec.channels), last - first), MISSING, np.int16)
        from_s, to_s = floor_minute(first / spec.rate_hz - 1), math.ceil(last / spec.rate_hz + 1)
        for start in range(from_s, to_s, BLOCK_S):
            if (start, input_index) in self.minutes:
                origin = index_at(start, spec.rate_hz)
                low, high = max(first, origin), min(last, index_at(start + BLOCK_S, spec.rate_hz))
                if low < high:
                    stored = self.expanded(start, input_index)
                    out[:, low - first : high - first] = stored[:, low - origin : high - origin]
        return out

    def traces(self, start_s: int, end_s: int, zero_s: int = 0) -> dict[str, Trace]:
        """Every input in its unit, with times counted from `zero_s`."""
        return {
            spec.name: Trace(
                in_units(self.counts(index, start_s, end_s), spec), spec.rate_hz, start_s - zero_s
            )
            for index, spec in enumerate(self.assignment.inputs)
        }

    def block(
        self, start_s: int, memory: bytes | None = None, live_from_s: int | None = None
    ) -> Block:
        """A minute with its margins, as its pipeline takes it."""
        worn, sensor = self.assignment, self.assignment.sensor
        from_s = start_s - margin_before_s(sensor, live_from_s)
        traces = self.traces(from_s, start_s + BLOCK_S + sensor.after_s, start_s)
        return Block(traces, worn.method, worn.options, memory, live_from_s)

    def held(self, start_s: int) -> list[int]:
        """For each input that has this minute, its bits of held seconds."""
        found = (self.minutes.get((start_s, n)) for n in range(len(self.assignment.inputs)))
        return [minute.held for minute in found if minute and minute.filled]

    def seconds(self, piece: Piece) -> tuple[float, float]:
        """From when to when it lies."""
        rate_hz = self.assignment.inputs[piece.input].rate_hz
        return piece.start_s + piece.offset / rate_hz, piece.start_s + piece.end / rate_hz

    def cut(self, wave: Waveform) -> Iterator[Piece]:
        """What falls in the assignment, by minutes."""
        rate_hz = self.assignment.inputs[wave.input].rate_hz
        origin = index_at(wave.time, rate_hz, wave.offset_us)
        from_s, to_s = seconds_of(wave, rate_hz)
        from_s, to_s = max(from_s, self.assignment.since_s), min(to_s, self.assignment.until_s)
        first = max(origin, index_at(from_s, rate_hz))
        last = min(origin + wave.samples.shape[1], index_at(to_s, rate_hz))
        for start in range(floor_minute(from_s), to_s, BLOCK_S):
            base = index_at(start, rate_hz)
            low, high = max(first, base), min(last, index_at(start + BLOCK_S, rate_hz))
            if low < high:
                own = wave.samples[:, low - origin : high - origin]
                yield Piece(start, wave.input, low - base, own)

    def clashes(self, piece: Piece) -> int:
        """How many of its samples are stored with other values."""
        minute = self.minutes.get((piece.start_s, piece.input))
        if minute is None or piece.offset >= minute.filled:
            return 0
        stored, given = self.under(piece), piece.counts
        return int(np.count_nonzero((stored != given) & (given != MISSING) & (stored != MISSING)))

    def add(self, piece: Piece, *, replace: bool = False) -> Minute:
        """Stored samples win, unless they are to be replaced."""
        rate_hz = self.assignment.inputs[piece.input].rate_hz
        minute = self.minutes.setdefault((piece.start_s, piece.input), Minute())
        is_short = piece.end - piece.offset <= _APPENDED_S * rate_hz
        if is_short and piece.offset >= minute.filled and minute.counts is None:
            minute.appended += piece.packed()
        else:
            stored = self.under(piece)
            where = piece.counts != MISSING if replace else stored == MISSING
            np.copyto(stored, piece.counts, where=where)
            minute.rewritten = True
        minute.held |= _seconds_covered(piece.offset / rate_hz, piece.end / rate_hz)
        minute.filled = max(minute.filled, piece.end)
        return minute

    def take_from(self, start_s: int, input_index: int, offset: int) -> Piece:
        """Removes the rest of a minute, and gives it."""
        minute, counts = self.minutes[start_s, input_index], self.expanded(start_s, input_index)
        taken = Piece(start_s, input_index, offset, counts[:, offset : minute.filled].copy())
        counts[:, offset:] = MISSING
        minute.held &= _seconds_covered(0, offset / self.assignment.inputs[input_index].rate_hz)
        minute.filled, minute.rewritten = offset if minute.held else 0, True
        return taken

    def fold(self, start_s: int, longer_than: int = 0) -> None:
        """Has the minute saved in one piece, if its tail has more bytes than that."""
        for index in range(len(self.assignment.inputs)):
            if (minute := self.minutes.get((start_s, index))) and len(minute.tail) > longer_than:
                self.expanded(start_s, index)
                minute.rewritten = True

    def under(self, piece: Piece) -> Counts:
        """A view of the stored samples where the piece lies."""
        return self.expanded(piece.start_s, piece.input)[:, piece.offset : piece.end]

    def expanded(self, start_s: int, input_index: int) -> Counts:
        minute = self.minutes[start_s, input_index]
        if minute.counts is None:
            spec = self.assignment.inputs[input_index]
            shape = (len(spec.channels), samples_in(start_s, spec.rate_hz))
            if minute.packed:
                minute.counts = codec.expand(minute.packed, *shape)
            else:
                minute.counts = np.full(shape, MISSING, np.int16)
            for offset, counts in unpack(minute.tail + minute.appended, shape[0]):
                minute.counts[:, offset : offset + counts.shape[1]] = counts
        return minute.counts


def in_units(counts: Counts, spec: Input) -> FloatArray:
    x = counts / spec.counts_per_unit
    x[counts == MISSING] = np.nan
    return x


def samples_in(start_s: int, rate_hz: float) -> int:
    return index_at(start_s + BLOCK_S, rate_hz) - index_at(start_s, rate_hz)


def _seconds_covered(from_s: float, to_s: float) -> int:
    """A second counts as held once its point at nine tenths is, so short frames add up."""
    first, last = max(0, math.ceil(from_s - 0.9)), min(BLOCK_S, math.ceil(to_s - 0.9))
    return (1 << last) - (1 << first) if first < last else 0


def margin_before_s(sensor: Sensor, live_from_s: int | None) -> int:
    return sensor.before_s if live_from_s is None else LIVE_BEFORE_S - live_from_s


def with_margins(
    assignment: Assignment, first_s: int, last_s: int, live_from_s: int | None = None
) -> Range:
    """What a pipeline reads for the minutes that start from `first_s` to `last_s`."""
    sensor = assignment.sensor
    from_s = first_s - margin_before_s(sensor, live_from_s)
    return assignment, from_s, last_s + BLOCK_S + sensor.after_s


def load(db: Session, spans: Sequence[Range]) -> list[Signal]:
    """For each span, the minutes that overlap it."""
    found = [Signal(assignment) for assignment, _, _ in spans]
    rows = binary_sql(
        db,
        f"""SELECT r.n, m.* FROM {RANGES}, LATERAL (
            SELECT start_s, input, held, samples, tail, filled, ahead FROM signal_minutes
            WHERE assignment_id = r.assignment
            AND start_s > r.low - {BLOCK_S} AND start_s < r.high OFFSET 0) m""",
        ranges=ranges(spans),
    )
    for row in rows:
        signal = found[row.n]
        filled = row.filled or samples_in(row.start_s, signal.assignment.inputs[row.input].rate_hz)
        minute = Minute(row.held, row.samples, row.tail, filled, row.ahead)
        signal.minutes[row.start_s, row.input] = minute
    return found


def save(db: Session, signals: Sequence[Signal]) -> None:
    """Call once for each load."""
    appended, rewritten, emptied = [], [], []
    for signal in signals:
        for key, minute in signal.minutes.items():
            row = (signal.assignment.id, *key, minute.held, minute.filled, minute.ahead)
            if not minute.filled:
                emptied.append(row[:3])
            elif minute.rewritten:
                rewritten.append((*row, codec.compress(signal.expanded(*key))))
            elif minute.appended:
                appended.append((*row, minute.appended.hex()))
    insert = """INSERT INTO signal_minutes AS m
        (assignment_id, start_s, input, held, filled, ahead, samples, tail)"""
    update = """ON CONFLICT (assignment_id, start_s, input) DO UPDATE
        SET held = excluded.held, filled = excluded.filled, ahead = excluded.ahead"""
    if appended:
        sql(
            db,
            f"""{insert} SELECT (r->0)::bigint, (r->1)::bigint, (r->2)::smallint, (r->3)::bigint,
                (r->4)::int, (r->5)::bool, '', decode(r->>6, 'hex')
            FROM jsonb_array_elements(%(rows)s::jsonb) r
            {update}, tail = m.tail || excluded.tail""",
            rows=as_json(appended),
        )
    if rewritten:
        driver(db).cursor().executemany(
            f"""{insert} VALUES (%s, %s, %s, %s, %s, %s, %b, '')
            {update}, samples = excluded.samples, tail = ''""",
            rewritten,
        )
    if emptied:
        driver(db).cursor().executemany(
            "DELETE FROM signal_minutes WHERE assignment_id = %s AND start_s = %s AND input = %s",
            emptied,
        )


def held_runs(db: Session, spans: Sequence[Range]) -> list[list[tuple[int, int]]]:
    """For each span, the runs of seconds in which its first input is held."""
    found: list[list[tuple[int, int]]] = [[] for _ in spans]
    if not spans:
        return found
    rows = sql(
        db,
        f"""SELECT r.n, m.* FROM {RANGES}, LATERAL (
            SELECT start_s, held FROM signal_minutes
            WHERE assignment_id = r.assignment AND input = 0
            AND start_s > r.low - {BLOCK_S} AND start_s < r.high OFFSET 0) m ORDER BY 1, 2""",
        ranges=ranges(spans),
    )
    for row in rows:
        runs, (_, from_s, to_s) = found[row.n], spans[row.n]
        for first, last in _runs_of_bits(row.held):
            low, high = max(row.start_s + first, from_s), min(row.start_s + last, to_s)
            if low < high:
                runs.append((runs.pop()[0] if runs and runs[-1][1] == low else low, high))
    return found


def missing(db: Session, spans: Sequence[Range]) -> list[list[tuple[int, int]]]:
    """For each span, the runs of seconds that are not held."""
    gaps = []
    for (_, low, high), runs in zip(spans, held_runs(db, spans), strict=True):
        edges = [low, *(edge for run in runs for edge in run), high]
        gaps.append([(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b])
    return gaps


def _runs_of_bits(bits: int) -> Iterator[tuple[int, int]]:
    while bits:
        lowest = bits & -bits
        carried = bits + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        bits &= carried
