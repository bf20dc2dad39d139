"""The look-up table at work: (state, symbol) -> state, for one window or for many."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.rfsm._dfa import Columns, Dfa
from app.rfsm._format import Layout, decode, encode
from app.rfsm._patterns import DEFAULT_WINDOW_S
from app.rfsm._symbols import MISSING, Scale
from app.signals._arrays import BoolArray, FloatArray

# Small enough that the symbols and states of a chunk stay in the processor's cache.
_CHUNK_WINDOWS = 16_384
# Up to here, comparing with every cut is quicker than a binary search, which mispredicts.
_MOST_CUTS_TO_SCAN = 128

_Indices = NDArray[np.intp]
_Row = tuple[str, tuple[float, ...], tuple[int, ...]]
_Walk = tuple[tuple[_Row, ...], int, tuple[tuple[int, ...], ...]]


class Table:
    """A compiled set of patterns, from `compile_patterns` or `from_bytes`. Immutable.

    Each window is judged alone: `for_windows`, `of_last` and `clear` are the caller's to apply.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._names = tuple(entry.name for entry in layout.entries)
        self._walks: dict[int | None, list[_Walk]] = {}
        for dfa in layout.dfas:
            walk = _walk(dfa, layout.scales)
            for window_s in (None, layout.window_s(dfa)):
                self._walks.setdefault(window_s, []).append(walk)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Table":
        """Raises PatternError, naming the fault, unless the bytes are a whole, valid table."""
        return cls(decode(bytes(data)))

    def to_bytes(self) -> bytes:
        """The same patterns in the same order always give the same bytes."""
        return self._bytes

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    def match(
        self, values: Mapping[str, float | None], window_s: int | None = None
    ) -> tuple[str, ...]:
        """The names of the patterns that match, in pattern order.

        With `window_s`, only patterns of that window length. A metric that is absent, None or
        NaN satisfies no bound.
        """
        matched = self._matched(values, window_s)
        return tuple([self._names[n] for n in sorted(matched)]) if matched else ()

    def actions(
        self, values: Mapping[str, float | None], window_s: int | None = DEFAULT_WINDOW_S
    ) -> frozenset[str]:
        """Every action of the patterns that match."""
        entries = self._layout.entries
        return frozenset(a for n in self._matched(values, window_s) for a in entries[n].actions)

    def match_many(
        self, columns: Mapping[str, FloatArray], count: int, window_s: int | None = None
    ) -> BoolArray:
        """Matches as windows by patterns, from `count` values of each metric.

        There is a column for each of `names`; those of another window length are all False.
        """
        layout = self._layout
        arrays = {
            n: _checked(scale.metric, columns[scale.metric], count)
            for n, scale in enumerate(layout.scales)
            if scale.metric in columns
        }
        sweeps = [sweep for sweep in self._sweeps if window_s in (None, sweep.window_s)]
        needed = {step.metric for sweep in sweeps for step in sweep.steps} & arrays.keys()
        matches = np.zeros((len(self._names), count), dtype=np.bool_)
        for start in range(0, count, _CHUNK_WINDOWS):
            chunk = slice(start, start + _CHUNK_WINDOWS)
            symbols = {n: _symbols(layout.scales[n], arrays[n][chunk]) for n in needed}
            for sweep in sweeps:
                sweep.run(symbols, matches[:, chunk])
        return matches.T

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __repr__(self) -> str:
        return f"<Table of {len(self._names)} patterns in {len(self._bytes)} bytes>"

    @cached_property
    def _bytes(self) -> bytes:
        return encode(self._layout)

    @cached_property
    def _sweeps(self) -> list["_Sweep"]:
        return [_Sweep(dfa, self._layout) for dfa in self._layout.dfas]

    def _matched(self, values: Mapping[str, float | None], window_s: int | None) -> list[int]:
        matched: list[int] = []
        value_of = values.get
        for rows, first_final, finals in self._walks.get(window_s, ()):
            state = 0
            while state < first_final:
                metric, cuts, targets = rows[state]
                value = value_of(metric)
                if value is None or value != value:
                    state = targets[MISSING]
                else:
                    # Without float(), NumPy would round each cut to a float32 value's precision.
                    state = targets[bisect_right(cuts, float(value))]
            matched += finals[state - first_final]
        return matched


def _walk(dfa: Dfa, scales: tuple[Scale, ...]) -> _Walk:
    """The DFA as plain tuples, with each column's least value: one search finds the column."""
    cuts = {
        columns: tuple(scales[columns.metric].cuts[s - 1] for s in columns.first_symbols[1:])
        for columns in dfa.columns
    }
    rows = tuple((scales[r.columns.metric].metric, cuts[r.columns], r.targets) for r in dfa.rows)
    return rows, len(rows), dfa.finals


def _checked(metric: str, values: FloatArray, count: int) -> FloatArray:
    array = np.asarray(values, dtype=np.float64)
    if array.shape != (count,):
        raise ValueError(f"{metric!r} has shape {array.shape}, but there are {count} windows")
    return array


def _symbols(scale: Scale, values: FloatArray) -> _Indices:
    if len(scale.cuts) > _MOST_CUTS_TO_SCAN:
        return np.where(np.isnan(values), MISSING, np.searchsorted(scale.cuts, values, "right"))
    values = np.ascontiguousarray(values)
    symbols = np.zeros(len(values), dtype=np.uint8)
    for cut in scale.cuts:
        symbols += (values >= cut).view(np.uint8)
    return symbols.astype(np.intp)


@dataclass(frozen=True)
class _Step:
    """One metric's part of a DFA's table. States that wait for another metric stay put."""

    metric: int
    offsets: _Indices
    """For each symbol, where its column starts in `targets`."""
    targets: _Indices

    @classmethod
    def of(cls, dfa: Dfa, columns: Columns, scale: Scale) -> "_Step":
        state_count = len(dfa.rows) + len(dfa.finals)
        targets = np.tile(np.arange(state_count), (len(columns.first_symbols), 1))
        for state, row in enumerate(dfa.rows):
            if row.columns == columns:
                targets[:, state] = row.targets
        column = np.searchsorted(columns.first_symbols, np.arange(scale.symbol_count), "right") - 1
        return cls(columns.metric, column * state_count, targets.ravel())


class _Sweep:
    """A DFA as arrays, to move many windows through it at once."""

    def __init__(self, dfa: Dfa, layout: Layout) -> None:
        self.window_s = layout.window_s(dfa)
        self.steps = [_Step.of(dfa, c, layout.scales[c.metric]) for c in dfa.columns]
        self._accepts = {
            pattern: np.array([False] * len(dfa.rows) + [pattern in f for f in dfa.finals])
            for pattern in dfa.patterns
        }

    def run(self, symbols: Mapping[int, _Indices], matches: BoolArray) -> None:
        """Fills its own patterns' rows of `matches`, which is patterns by windows."""
        # Indices are in range by construction; "clip" only spares NumPy a check and a copy.
        states = np.zeros(matches.shape[1], dtype=np.intp)
        for step in self.steps:
            if step.metric in symbols:
                states += step.offsets.take(symbols[step.metric], mode="clip")
            states = step.targets.take(states, mode="clip")
        for pattern, accepts in self._accepts.items():
            accepts.take(states, out=matches[pattern], mode="clip")
