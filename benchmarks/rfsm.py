"""The RFSM: time to compile, size of the table, and speed against plain comparisons."""

import operator
import random
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from app.rfsm import Bounds, Pattern, compile_patterns, explain
from app.signals._arrays import BoolArray, FloatArray
from benchmarks.tables import show

_SETS = ((30, 35), (200, 8), (1_000, 8), (1_000, 250))
_SINGLE_WINDOWS = 2_000
_BULK_WINDOWS = 1_000_000
_COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def random_patterns(count: int, metric_count: int, seed: int = 0) -> list[Pattern]:
    """Each bounds one to three of the metrics m0, m1, ..., at tenths from 0 to 200."""
    rng = random.Random(seed)

    def bounds() -> Bounds:
        low, high = sorted(tenths / 10 for tenths in rng.sample(range(2_000), 2))
        return rng.choice([Bounds(gt=high), Bounds(lte=low), Bounds(gte=low, lt=high)])

    return [
        Pattern(
            name=f"p{n}",
            when={f"m{m}": bounds() for m in rng.sample(range(metric_count), rng.randint(1, 3))},
            actions=("alarm",),
        )
        for n in range(count)
    ]


def main() -> None:
    show(
        "Compiling random patterns",
        ["Patterns", "Metrics", "CPU s", "DFAs", "States", "Table bytes"],
        (_compiling(*size) for size in _SETS),
    )
    show(
        "Matching one window",
        ["Patterns", "Metrics", "Table µs", "Plain comparisons µs", "Times faster"],
        (_one_window(*size) for size in _SETS),
    )
    show(
        f"Matching {_BULK_WINDOWS:,} windows",
        ["Patterns", "Metrics", "Table s", "NumPy comparisons s", "Times faster"],
        (_many_windows(*size) for size in _SETS[:2]),
    )


def _cpu_s(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _columns(metric_count: int, count: int) -> dict[str, FloatArray]:
    rng = np.random.default_rng(0)
    return {f"m{m}": rng.uniform(0, 200, count) for m in range(metric_count)}


def _compiling(count: int, metric_count: int) -> list[object]:
    patterns = random_patterns(count, metric_count)
    stages = explain(patterns)
    cpu_s = _cpu_s(lambda: compile_patterns(patterns))
    return [
        count,
        metric_count,
        cpu_s,
        len(stages.automata),
        stages.state_count,
        stages.table_bytes,
    ]


def _one_window(count: int, metric_count: int) -> list[object]:
    patterns = random_patterns(count, metric_count)
    table = compile_patterns(patterns)
    columns = _columns(metric_count, _SINGLE_WINDOWS)
    windows = [{m: float(x[n]) for m, x in columns.items()} for n in range(_SINGLE_WINDOWS)]
    if any(table.match(window) != _compare(patterns, window) for window in windows):
        raise AssertionError("the table and plain comparisons disagree")
    table_us = _cpu_s(lambda: [table.match(w) for w in windows]) * 1e6 / len(windows)
    plain_us = _cpu_s(lambda: [_compare(patterns, w) for w in windows]) * 1e6 / len(windows)
    return [count, metric_count, table_us, plain_us, plain_us / table_us]


def _many_windows(count: int, metric_count: int) -> list[object]:
    patterns = random_patterns(count, metric_count)
    table = compile_patterns(patterns)
    columns = _columns(metric_count, _BULK_WINDOWS)
    if not np.array_equal(
        table.match_many(columns, _BULK_WINDOWS), _compare_all(patterns, columns)
    ):
        raise AssertionError("the table and NumPy's comparisons disagree")
    table_s = _cpu_s(lambda: table.match_many(columns, _BULK_WINDOWS))
    plain_s = _cpu_s(lambda: _compare_all(patterns, columns))
    return [count, metric_count, table_s, plain_s, plain_s / table_s]


def _compare(patterns: Sequence[Pattern], window: Mapping[str, float]) -> tuple[str, ...]:
    matched = []
    for pattern in patterns:
        for metric, bounds in pattern.when.items():
            if not bounds.holds(window.get(metric)):
                break
        else:
            matched.append(pattern.name)
    return tuple(matched)


def _compare_all(patterns: Sequence[Pattern], columns: Mapping[str, FloatArray]) -> BoolArray:
    matches = np.ones((len(patterns), _BULK_WINDOWS), dtype=np.bool_)
    for row, pattern in zip(matches, patterns, strict=True):
        for metric, bounds in pattern.when.items():
            for name, limit in bounds.model_dump(exclude_none=True).items():
                row &= _COMPARISONS[name](columns[metric], limit)
    return matches.T
