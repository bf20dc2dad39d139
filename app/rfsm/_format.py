"""A table's contents and their bytes, as docs/rfsm.md sets them out for firmware."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from app.rfsm._dfa import MAX_PATTERNS_PER_DFA, MAX_STATES, Columns, Dfa, Row
from app.rfsm._patterns import Action, PatternError
from app.rfsm._symbols import MISSING, Edge, Scale

MAX_BYTES = 512 * 1024
_MAGIC = b"RFSM"
_VERSION = 1
_HEADER = struct.Struct("<4sHIHHH")
_CHECKSUM = struct.Struct("<I")
_ACTION_BITS: dict[Action, int] = {"request_raw": 1, "alarm": 2, "finding": 4, "artifact": 8}


@dataclass(frozen=True)
class Entry:
    """What a table keeps of a pattern besides its bounds."""

    name: str
    actions: frozenset[Action]
    window_s: int


@dataclass(frozen=True)
class Layout:
    scales: tuple[Scale, ...]
    entries: tuple[Entry, ...]
    dfas: tuple[Dfa, ...]

    def window_s(self, dfa: Dfa) -> int:
        """The window length that all patterns of a DFA share."""
        return self.entries[dfa.patterns[0]].window_s


def encode(layout: Layout) -> bytes:
    body = b"".join(_body(layout))
    counts = len(layout.scales), len(layout.entries), len(layout.dfas)
    data = _HEADER.pack(_MAGIC, _VERSION, _HEADER.size + len(body) + _CHECKSUM.size, *counts) + body
    return data + _CHECKSUM.pack(zlib.crc32(data))


def _body(layout: Layout) -> Iterator[bytes]:
    for scale in layout.scales:
        yield _text(scale.metric) + struct.pack("<H", len(scale.edges))
        yield from (struct.pack("<dB", *edge) for edge in scale.edges)
    for entry in layout.entries:
        bits = sum(_ACTION_BITS[action] for action in entry.actions)
        yield _text(entry.name) + struct.pack("<BH", bits, entry.window_s)
    for dfa in layout.dfas:
        reads = dfa.columns
        yield bytes([len(dfa.patterns), len(reads), len(dfa.rows), len(dfa.finals)])
        yield _words(dfa.patterns)
        for columns in reads:
            yield bytes([columns.metric, len(columns.first_symbols)])
            yield _words(columns.first_symbols)
        for row in dfa.rows:
            yield bytes([reads.index(row.columns), *row.targets])
        for matched in dfa.finals:
            mask = sum(1 << dfa.patterns.index(pattern) for pattern in matched)
            yield mask.to_bytes(_mask_size(len(dfa.patterns)), "little")


def _text(text: str) -> bytes:
    encoded = text.encode()
    return _words([len(encoded)]) + encoded


def _words(values: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(values)}H", *values)


def _mask_size(pattern_count: int) -> int:
    return (pattern_count + 7) // 8


def decode(data: bytes) -> Layout:
    """Checks every count and index, so that matching can neither fail nor loop."""
    _require(len(data) <= MAX_BYTES, f"it is longer than {MAX_BYTES:,} bytes")
    _require(data[:4] == _MAGIC, "it does not start with 'RFSM'")
    _require(len(data) >= _HEADER.size + _CHECKSUM.size, "it is cut short")
    _, version, size, metric_count, pattern_count, dfa_count = _HEADER.unpack_from(data)
    _require(version == _VERSION, f"its format is version {version}, and only {_VERSION} is known")
    _require(size == len(data), f"it has {len(data):,} bytes, but its header says {size:,}")
    content, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    _require(_CHECKSUM.pack(zlib.crc32(content)) == checksum, "its checksum is wrong")

    reader = _Reader(content[_HEADER.size :])
    scales = tuple(_read_scale(reader) for _ in range(metric_count))
    entries = tuple(_read_entry(reader) for _ in range(pattern_count))
    dfas = tuple(_read_dfa(reader, scales, entries) for _ in range(dfa_count))
    _require(reader.is_done, "bytes follow the last DFA")
    _require(_rises([scale.metric for scale in scales]), "its metrics are out of order")
    _require(len({entry.name for entry in entries}) == len(entries), "two patterns share a name")
    placed = sorted(pattern for dfa in dfas for pattern in dfa.patterns)
    _require(_rises(placed), "a pattern is in two DFAs")
    return Layout(scales, entries, dfas)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise PatternError(f"not a valid pattern table: {fault}")


def _rises(values: Sequence[Any]) -> bool:
    return all(a < b for a, b in pairwise(values))


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    @property
    def is_done(self) -> bool:
        return self._at == len(self._data)

    def take(self, size: int) -> bytes:
        self._at += size
        _require(self._at <= len(self._data), "a count runs past its end")
        return self._data[self._at - size : self._at]

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"<{count}H", self.take(2 * count))

    def text(self) -> str:
        raw = self.take(*self.words(1))
        text = raw.decode(errors="replace")
        _require(bool(raw) and text.encode() == raw, "a name is empty or not UTF-8")
        return text


def _read_scale(reader: _Reader) -> Scale:
    metric = reader.text()
    (count,) = reader.words(1)
    pairs = list(struct.iter_unpack("<dB", reader.take(9 * count)))
    scale = Scale(metric, tuple(Edge(value, bool(above)) for value, above in pairs))
    _require(
        all(math.isfinite(value) and above <= 1 for value, above in pairs) and _rises(scale.cuts),
        f"the edges of {metric!r} are not finite and rising",
    )
    return scale


def _read_entry(reader: _Reader) -> Entry:
    name = reader.text()
    bits, window_s = struct.unpack("<BH", reader.take(3))
    _require(0 < bits <= sum(_ACTION_BITS.values()), f"{name!r} has unknown actions, or none")
    _require(window_s > 0, f"{name!r} has no window length")
    return Entry(name, frozenset(a for a, bit in _ACTION_BITS.items() if bits & bit), window_s)


def _read_dfa(reader: _Reader, scales: Sequence[Scale], entries: Sequence[Entry]) -> Dfa:
    pattern_count, read_count, row_count, final_count = reader.take(4)
    state_count = row_count + final_count
    _require(
        0 < pattern_count <= MAX_PATTERNS_PER_DFA and 0 < final_count <= state_count <= MAX_STATES,
        "a DFA is empty or too large",
    )
    patterns = reader.words(pattern_count)
    _require(_rises(patterns) and patterns[-1] < len(entries), "a DFA has an unknown pattern")
    _require(len({entries[p].window_s for p in patterns}) == 1, "a DFA mixes window lengths")
    reads = [_read_columns(reader, scales) for _ in range(read_count)]
    _require(_rises([columns.metric for columns in reads]), "a DFA's metrics are out of order")

    rows = []
    for _ in range(row_count):
        (read,) = reader.take(1)
        _require(read < read_count, "a state reads an unknown metric")
        rows.append(Row(reads[read], tuple(reader.take(len(reads[read].first_symbols)))))
    for row in rows:
        _require(max(row.targets) < state_count, "a move leads to an unknown state")
        _require(
            all(rows[t].columns.metric > row.columns.metric for t in row.targets if t < row_count),
            "a move does not lead to a later metric",
        )

    masks = [
        int.from_bytes(reader.take(_mask_size(pattern_count)), "little") for _ in range(final_count)
    ]
    _require(max(masks) >> pattern_count == 0, "a final state has an unknown pattern")
    finals = tuple(tuple(p for bit, p in enumerate(patterns) if mask >> bit & 1) for mask in masks)
    dfa = Dfa(patterns, tuple(rows), finals)
    _require(dfa.columns == reads, "a DFA's states are out of order")
    return dfa


def _read_columns(reader: _Reader, scales: Sequence[Scale]) -> Columns:
    metric, count = reader.take(2)
    _require(metric < len(scales), "a DFA reads an unknown metric")
    firsts = reader.words(count)
    _require(
        firsts[:1] == (MISSING,) and _rises(firsts) and firsts[-1] < scales[metric].symbol_count,
        "a DFA's columns do not fit the symbols",
    )
    return Columns(metric, firsts)
