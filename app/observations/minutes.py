"""Raw signal, stored a clock minute at a time.

Sample n of an input lies at n / rate seconds after 1970, so that every frame lands on one grid.
"""

import math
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
from app.sensors.spec import BLOCK_S, Trace

Counts = NDArray[np.int16]
Range = tuple[Assignment, int, int]
"""An assignment, and Unix seconds from and up to."""

RANGES = """(SELECT n - 1 AS n, (r->>0)::bigint AS assignment, (r->>1)::bigint AS low,
    (r->>2)::bigint AS high, (r->>3)::uuid AS patient, (r->>4)::uuid AS device
    FROM json_array_elements(%(ranges)s::json) WITH ORDINALITY t (r, n)) r"""
"""SQL for the rows of `ranges()`. Join it LATERAL with OFFSET 0, which holds the planner to one
index probe for each row however empty the tables were when the statement was prepared."""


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


@dataclass
class _Minute:
    held: int
    packed: bytes | None
    counts: Counts | None = None
    changed: bool = False


@dataclass
class Signal:
    """Some minutes of one assignment. They are expanded when first read."""

    assignment: Assignment
    minutes: dict[tuple[int, int], _Minute] = field(default_factory=dict)
    """By start and input."""
    disagreements: dict[tuple[int, int], int] = field(default_factory=dict)

    def counts(self, input_index: int, start_s: int, end_s: int) -> Counts:
        spec = self.assignment.inputs[input_index]
        first, last = index_at(start_s, spec.rate_hz), index_at(end_s, spec.rate_hz)
        out = np.full((len(spec.channels), last - first), MISSING, np.int16)
        for start in range(floor_minute(start_s), end_s, BLOCK_S):
            if (start, input_index) in self.minutes:
                stored, origin = self._expanded(start, input_index), index_at(start, spec.rate_hz)
                low, high = max(first, origin), min(last, origin + stored.shape[1])
                out[:, low - first : high - first] = stored[:, low - origin : high - origin]
        return out

    def traces(self, start_s: int, end_s: int, zero_s: int = 0) -> dict[str, Trace]:
        """Every input in its unit, with times counted from `zero_s`."""
        found = {}
        for index, spec in enumerate(self.assignment.inputs):
            counts = self.counts(index, start_s, end_s)
            x = counts / spec.counts_per_unit
            x[counts == MISSING] = np.nan
            found[spec.name] = Trace(x, spec.rate_hz, start_s - zero_s)
        return found

    def held(self, start_s: int) -> list[int]:
        """For each input that has this minute, its bits of held seconds."""
        keys = ((start_s, index) for index in range(len(self.assignment.inputs)))
        return [self.minutes[key].held for key in keys if key in self.minutes]

    def merge(self, wave: Waveform) -> Iterator[tuple[int, int]]:
        """Adds what falls in the assignment; stored samples win. Yields what changed."""
        rate_hz = self.assignment.inputs[wave.input].rate_hz
        origin = index_at(wave.time, rate_hz, wave.offset_us)
        from_s, to_s = seconds_of(wave, rate_hz)
        from_s, to_s = max(from_s, self.assignment.since_s), min(to_s, self.assignment.until_s)
        first = max(origin, index_at(from_s, rate_hz))
        last = min(origin + wave.samples.shape[1], index_at(to_s, rate_hz))
        for start in range(floor_minute(from_s), to_s, BLOCK_S):
            base = index_at(start, rate_hz)
            low, high = max(first, base), min(last, index_at(start + BLOCK_S, rate_hz))
            if low >= high:
                continue
            minute = self.minutes.setdefault((start, wave.input), _Minute(0, None))
            stored = self._expanded(start, wave.input)[:, low - base : high - base]
            given = wave.samples[:, low - origin : high - origin]
            differs = (stored != given) & (given != MISSING)
            new = differs & (stored == MISSING)
            if clashes := int(np.count_nonzero(differs)) - int(np.count_nonzero(new)):
                key = (start, wave.input)
                self.disagreements[key] = self.disagreements.get(key, 0) + clashes
            held = minute.held | _seconds_covered((low - base) / rate_hz, (high - base) / rate_hz)
            if held != minute.held or new.any():
                np.copyto(stored, given, where=new)
                minute.held, minute.changed = held, True
                yield max(from_s, start), min(to_s, start + BLOCK_S)

    def _expanded(self, start_s: int, input_index: int) -> Counts:
        minute = self.minutes[start_s, input_index]
        if minute.counts is None:
            spec = self.assignment.inputs[input_index]
            count = index_at(start_s + BLOCK_S, spec.rate_hz) - index_at(start_s, spec.rate_hz)
            if minute.packed is None:
                minute.counts = np.full((len(spec.channels), count), MISSING, np.int16)
            else:
                minute.counts = codec.expand(minute.packed, len(spec.channels), count)
        return minute.counts


def _seconds_covered(from_s: float, to_s: float) -> int:
    """A second counts as held once its point at nine tenths is, so short frames add up."""
    first, last = max(0, math.ceil(from_s - 0.9)), min(BLOCK_S, math.ceil(to_s - 0.9))
    return (1 << last) - (1 << first) if first < last else 0


def load(db: Session, spans: Sequence[Range]) -> list[Signal]:
    """For each span, the minutes that overlap it."""
    found = [Signal(assignment) for assignment, _, _ in spans]
    rows = binary_sql(
        db,
        f"""SELECT r.n, m.* FROM {RANGES}, LATERAL (
            SELECT start_s, input, held, samples FROM signal_minutes
            WHERE assignment_id = r.assignment
            AND start_s > r.low - {BLOCK_S} AND start_s < r.high OFFSET 0) m""",
        ranges=ranges(spans),
    )
    for row in rows:
        found[row.n].minutes[row.start_s, row.input] = _Minute(row.held, row.samples)
    return found


def save(db: Session, signals: Sequence[Signal]) -> None:
    changed = [
        (signal.assignment.id, *key, minute.held, codec.compress(minute.counts))
        for signal in signals
        for key, minute in signal.minutes.items()
        if minute.changed and minute.counts is not None
    ]
    clashes = [
        (s.assignment.id, *key, count) for s in signals for key, count in s.disagreements.items()
    ]
    with driver(db).cursor() as cursor:
        cursor.executemany(
            """INSERT INTO signal_minutes (assignment_id, start_s, input, held, samples)
            VALUES (%s, %s, %s, %s, %b) ON CONFLICT (assignment_id, start_s, input)
            DO UPDATE SET held = excluded.held, samples = excluded.samples""",
            changed,
        )
        if clashes:
            cursor.executemany(
                """INSERT INTO disagreements AS d (assignment_id, start_s, input, samples, last_at)
                VALUES (%s, %s, %s, %s, now()) ON CONFLICT (assignment_id, start_s, input)
                DO UPDATE SET samples = d.samples + excluded.samples, last_at = now()""",
                clashes,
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
