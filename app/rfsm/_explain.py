"""Every stage of a compilation as plain values, for the pattern editor to show and draw."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from app.rfsm._compiler import run_stages
from app.rfsm._dfa import Dfa, Row, build_dfas
from app.rfsm._format import Layout
from app.rfsm._patterns import Pattern
from app.rfsm._regex import Constant, Notation, Regex
from app.rfsm._symbols import MISSING, Scale

_NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class Symbol:
    """A range of one metric. An open side is None; both are for "not measured"."""

    name: str
    meaning: str
    low: float | None = None
    low_included: bool = False
    high: float | None = None
    high_included: bool = False


@dataclass(frozen=True)
class MetricSymbols:
    metric: str
    symbols: list[Symbol]
    """The first is "not measured"; the others rise."""


@dataclass(frozen=True)
class State:
    id: int
    layer: int
    """Its column in a drawing: every transition leads to a higher one."""
    metric: str | None
    """The metric that it reads; None in a final state."""
    matches: list[str]


@dataclass(frozen=True)
class Transition:
    source: int
    target: int
    label: str
    """Its symbols: "a0, a3–a5"."""
    meaning: str
    """The same in words: "not measured, or at least 120"."""


@dataclass(frozen=True)
class Automaton:
    """A DFA that starts in state 0."""

    patterns: list[str]
    window_s: int
    states: list[State]
    edges: list[Transition]


@dataclass(frozen=True)
class ExplainedPattern:
    name: str
    can_match: bool
    regex: str
    """Matches the whole of a word made of one symbol's name for each metric, in order."""
    automaton: Automaton


@dataclass(frozen=True)
class Explanation:
    metrics: list[MetricSymbols]
    patterns: list[ExplainedPattern]
    automata: list[Automaton]
    """The DFAs of the whole set, as they stand in its table."""
    state_count: int
    edge_count: int
    table_bytes: int


def explain(patterns: Iterable[Pattern]) -> Explanation:
    """How a set compiles. Raises PatternError where `compile_patterns` would."""
    compilation = run_stages(tuple(patterns))
    narrator = _Narrator(compilation.layout)
    automata = [narrator.automaton(dfa) for dfa in compilation.layout.dfas]
    return Explanation(
        metrics=[narrator.metric(n) for n in range(len(compilation.layout.scales))],
        patterns=[narrator.pattern(n, regex) for n, regex in enumerate(compilation.expressions)],
        automata=automata,
        state_count=sum(len(automaton.states) for automaton in automata),
        edge_count=sum(len(automaton.edges) for automaton in automata),
        table_bytes=len(compilation.table.to_bytes()),
    )


class _Narrator:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._notation = Notation(layout.scales)

    def metric(self, metric: int) -> MetricSymbols:
        scale = self._layout.scales[metric]
        symbols = [Symbol(self._notation.symbol(metric, MISSING), _NOT_MEASURED)]
        for symbol in range(1, scale.symbol_count):
            low, high = span = scale.range_of(range(symbol, symbol + 1))
            symbols.append(
                Symbol(
                    name=self._notation.symbol(metric, symbol),
                    meaning=span.describe(),
                    low=low.value if low else None,
                    low_included=low is not None and not low.above,
                    high=high.value if high else None,
                    high_included=high is not None and high.above,
                )
            )
        return MetricSymbols(scale.metric, symbols)

    def pattern(self, pattern: int, regex: Regex) -> ExplainedPattern:
        (dfa,) = build_dfas({pattern: regex})
        return ExplainedPattern(
            name=self._layout.entries[pattern].name,
            can_match=regex is not Constant.NOTHING,
            regex=self._notation.text(regex),
            automaton=self.automaton(dfa),
        )

    def automaton(self, dfa: Dfa) -> Automaton:
        scales, entries = self._layout.scales, self._layout.entries
        layers = {columns.metric: layer for layer, columns in enumerate(dfa.columns)}
        states = [
            State(n, layers[row.columns.metric], scales[row.columns.metric].metric, [])
            for n, row in enumerate(dfa.rows)
        ] + [
            State(n, len(layers), None, [entries[pattern].name for pattern in matched])
            for n, matched in enumerate(dfa.finals, start=len(dfa.rows))
        ]
        return Automaton(
            patterns=[entries[pattern].name for pattern in dfa.patterns],
            window_s=self._layout.window_s(dfa),
            states=states,
            edges=[edge for n, row in enumerate(dfa.rows) for edge in self._edges(n, row)],
        )

    def _edges(self, source: int, row: Row) -> list[Transition]:
        metric = row.columns.metric
        scale = self._layout.scales[metric]
        return [
            Transition(
                source,
                target,
                label=", ".join(self._label(metric, run) for run in runs),
                meaning=", or ".join(_meaning(scale, run) for run in runs),
            )
            for target, runs in _runs_by_target(row, scale).items()
        ]

    def _label(self, metric: int, run: range) -> str:
        return "–".join(self._notation.symbol(metric, s) for s in sorted({run[0], run[-1]}))


def _runs_by_target(row: Row, scale: Scale) -> dict[int, list[range]]:
    runs: dict[int, list[range]] = defaultdict(list)
    borders = pairwise((*row.columns.first_symbols, scale.symbol_count))
    for target, (first, stop) in zip(row.targets, borders, strict=True):
        own = runs[target]
        joins = own and own[-1].stop == first
        own.append(range(own.pop().start if joins else first, stop))
    return runs


def _meaning(scale: Scale, run: range) -> str:
    if MISSING not in run:
        return scale.range_of(run).describe()
    return _NOT_MEASURED if len(run) == 1 else f"{_NOT_MEASURED}, or {_meaning(scale, run[1:])}"
