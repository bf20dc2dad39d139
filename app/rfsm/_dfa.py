"""Regular expressions to minimal DFAs, by derivatives.

A state is what is left of each expression. It waits for the first metric that any of them still
names, and stays put on the symbols of other metrics. A final state holds a set of patterns,
because the paper's own patterns overlap.

Minimisation happens during construction: paths that leave the same remainders share a state. No
two other states are equivalent, since two remainders of one expression differ in a metric that
only the longer one needs, and "not measured" there tells them apart.

Departure from the paper, which builds one DFA: n independent patterns would need 2^n final
states. A set is split over as many DFAs as keep each one within MAX_STATES.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from app.rfsm._regex import Concatenation, Constant, Regex, derivative
from app.rfsm._symbols import MISSING

MAX_STATES = 64
MAX_PATTERNS_PER_DFA = 32


@dataclass(frozen=True)
class Columns:
    """Neighbouring symbols of a metric that a DFA treats alike share a column of its table."""

    metric: int
    first_symbols: tuple[int, ...]


@dataclass(frozen=True)
class Row:
    """A state that reads a metric: the next state for each of that metric's columns."""

    columns: Columns
    targets: tuple[int, ...]


@dataclass(frozen=True)
class Dfa:
    """States count through `rows`, then `finals`. State 0 starts, and every move goes forward."""

    patterns: tuple[int, ...]
    rows: tuple[Row, ...]
    finals: tuple[tuple[int, ...], ...]
    """The patterns that have matched in each final state."""

    @property
    def columns(self) -> list[Columns]:
        """Those of each metric that it reads, in reading order."""
        return list(dict.fromkeys(row.columns for row in self.rows))


_State = tuple[tuple[int, Regex], ...]


def build_dfas(expressions: Mapping[int, Regex]) -> Iterator[Dfa]:
    """DFAs that between them match each pattern once; `expressions` is keyed by pattern."""
    group: dict[int, Regex] = {}
    built = None
    # Patterns on the same metrics share the most states, so they are tried together.
    for pattern in sorted(expressions, key=lambda pattern: _outline(expressions[pattern])):
        group[pattern] = expressions[pattern]
        grown = _determinise(group) if len(group) <= MAX_PATTERNS_PER_DFA else None
        if grown is None and built is not None:
            yield built
            group = {pattern: expressions[pattern]}
            grown = _determinise(group)
        assert grown is not None, "one pattern needs only two states more than it has metrics"
        built = grown
    if built is not None:
        yield built


def _steps(regex: Regex) -> Iterator[Concatenation]:
    while isinstance(regex, Concatenation):
        yield regex
        regex = regex.tail


def _outline(regex: Regex) -> tuple[list[int], list[tuple[int, int]]]:
    heads = [step.head for step in _steps(regex)]
    return [h.metric for h in heads], [(h.symbols.start, h.symbols.stop) for h in heads]


def _columns(expressions: Mapping[int, Regex]) -> dict[int, Columns]:
    borders: dict[int, set[int]] = {}
    for regex in expressions.values():
        for step in _steps(regex):
            firsts = borders.setdefault(step.head.metric, {MISSING})
            firsts.add(step.head.symbols.start)
            if not step.head.open_ended:
                firsts.add(step.head.symbols.stop)
    return {metric: Columns(metric, tuple(sorted(firsts))) for metric, firsts in borders.items()}


def _awaited_metric(state: _State) -> int | None:
    return min((r.head.metric for _, r in state if isinstance(r, Concatenation)), default=None)


def _after(state: _State, metric: int, symbol: int) -> _State:
    return tuple(
        (pattern, rest)
        for pattern, regex in state
        if (rest := derivative(regex, metric, symbol)) is not Constant.NOTHING
    )


def _determinise(expressions: Mapping[int, Regex]) -> Dfa | None:
    """The minimal DFA, or None as soon as it passes MAX_STATES."""
    columns = _columns(expressions)
    start: _State = tuple(
        sorted(item for item in expressions.items() if item[1] is not Constant.NOTHING)
    )
    states = [start]
    awaited = {start: _awaited_metric(start)}
    moves: list[tuple[int, _State, list[_State]]] = []
    for state in states:
        if (metric := awaited[state]) is None:
            continue
        targets = [_after(state, metric, symbol) for symbol in columns[metric].first_symbols]
        moves.append((metric, state, targets))
        for target in targets:
            if target not in awaited:
                awaited[target] = _awaited_metric(target)
                states.append(target)
        if len(states) > MAX_STATES:
            return None

    moves.sort(key=lambda move: move[0])
    finals = [state for state in states if awaited[state] is None]
    number = {state: n for n, state in enumerate([state for _, state, _ in moves] + finals)}
    return Dfa(
        patterns=tuple(sorted(expressions)),
        rows=tuple(Row(columns[m], tuple(number[t] for t in targets)) for m, _, targets in moves),
        finals=tuple(tuple(pattern for pattern, _ in state) for state in finals),
    )
