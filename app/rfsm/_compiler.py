"""The stages from patterns to a table, and the limits on a set."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from app.rfsm._dfa import build_dfas
from app.rfsm._format import MAX_BYTES, Entry, Layout
from app.rfsm._patterns import DEFAULT_WINDOW_S, Pattern, PatternError, range_of
from app.rfsm._regex import Choice, Constant, Regex, concatenate
from app.rfsm._symbols import Range, Scale
from app.rfsm._table import Table

MAX_PATTERNS = 1_000
MAX_METRICS = 250
MAX_CONDITIONS = 5_000


@dataclass(frozen=True)
class Compilation:
    expressions: tuple[Regex, ...]
    layout: Layout
    table: Table


def compile_patterns(patterns: Iterable[Pattern]) -> Table:
    """The look-up table of a set. PatternError: a name is used twice, or a limit is passed."""
    return run_stages(tuple(patterns)).table


def run_stages(patterns: Sequence[Pattern]) -> Compilation:
    _check_set(patterns)
    scales = _scales(patterns)
    position = {scale.metric: n for n, scale in enumerate(scales)}
    expressions = tuple(_expression(pattern, scales, position) for pattern in patterns)
    entries = tuple(
        Entry(pattern.name, frozenset(pattern.actions), pattern.window_s or DEFAULT_WINDOW_S)
        for pattern in patterns
    )
    by_window: dict[int, dict[int, Regex]] = defaultdict(dict)
    for n, regex in enumerate(expressions):
        if regex is not Constant.NOTHING:
            by_window[entries[n].window_s][n] = regex
    dfas = tuple(dfa for window_s in sorted(by_window) for dfa in build_dfas(by_window[window_s]))
    layout = Layout(scales, entries, dfas)
    table = Table(layout)
    _check_limit(len(table.to_bytes()), MAX_BYTES, "bytes of table")
    return Compilation(expressions, layout, table)


def _check_set(patterns: Sequence[Pattern]) -> None:
    _check_limit(len(patterns), MAX_PATTERNS, "patterns")
    for name, uses in Counter(pattern.name for pattern in patterns).items():
        if uses > 1:
            raise PatternError(f"{uses} patterns are named {name!r}; names must be unique")
    metrics = [metric for pattern in patterns for metric in pattern.when]
    _check_limit(len(set(metrics)), MAX_METRICS, "different metrics")
    _check_limit(len(metrics), MAX_CONDITIONS, "conditions (one for each metric of each pattern)")


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise PatternError(f"the set has {count:,} {what}; the limit is {limit:,}")


def _scales(patterns: Sequence[Pattern]) -> tuple[Scale, ...]:
    ranges: dict[str, list[Range]] = defaultdict(list)
    for pattern in patterns:
        if pattern.can_match:
            for metric, bounds in pattern.when.items():
                ranges[metric].append(range_of(bounds))
    return tuple(Scale.of(metric, ranges[metric]) for metric in sorted(ranges))


def _expression(pattern: Pattern, scales: Sequence[Scale], position: dict[str, int]) -> Regex:
    if not pattern.can_match:
        return Constant.NOTHING
    choices = []
    for metric, bounds in pattern.when.items():
        span = range_of(bounds)
        symbols = scales[position[metric]].symbols_in(span)
        choices.append(Choice(position[metric], symbols, open_ended=span.high is None))
    return concatenate(choices)
