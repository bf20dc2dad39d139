import itertools
import math

import numpy as np
import pytest
from hypothesis import given

from app.rfsm import Table, compile_patterns
from benchmarks.rfsm import random_patterns
from tests.rfsm.cases import PAPER, pattern, pattern_sets, plain_match, quick, windows


def match_many(table, rows, window_s=None):
    metrics = {metric for row in rows for metric in row}
    columns = {m: np.array([row.get(m) for row in rows], dtype=float) for m in metrics}
    hits = table.match_many(columns, len(rows), window_s)
    return [tuple(itertools.compress(table.names, row)) for row in hits]


@pytest.mark.parametrize(
    ("xyz", "names", "actions"),
    [
        ((1, 5, 6), ("P1",), {"finding"}),
        ((5, 12, 2), ("P2", "P3"), {"finding"}),
        ((5, None, 1), ("P4",), {"finding"}),
        ((7, None, None), ("P5",), {"artifact"}),
        ((11, 12, 1), ("P3", "P4", "P6", "P7"), {"finding", "alarm"}),
        ((None, 10, 1), ("P7",), {"finding"}),
        ((3, 12, 2), (), set()),
        ((65535, 8, 1), (), set()),
    ],
)
def test_papers_patterns_give_its_actions(xyz, names, actions):
    table, values = compile_patterns(PAPER), dict(zip("XYZ", xyz, strict=True))
    assert table.match(values) == names
    assert table.actions(values) == actions


def test_papers_patterns_agree_with_comparisons_in_every_range():
    points = [None, -1, 27, 28, 65535, *(half / 2 for half in range(24))]
    rows = [dict(zip("XYZ", xyz, strict=True)) for xyz in itertools.product(points, repeat=3)]
    table = compile_patterns(PAPER)
    expected = [plain_match(PAPER, row) for row in rows]
    assert [table.match(row) for row in rows] == expected
    assert match_many(table, rows) == expected


@quick
@given(pattern_sets, windows)
def test_table_and_its_download_agree_with_comparisons(patterns, rows):
    compiled = compile_patterns(patterns)
    for window_s in (None, 10, 300):
        expected = [plain_match(patterns, row, window_s) for row in rows]
        for table in (compiled, Table.from_bytes(compiled.to_bytes())):
            assert [table.match(row, window_s) for row in rows] == expected
            assert match_many(table, rows, window_s) == expected


@pytest.mark.parametrize(("count", "metric_count"), [(200, 8), (300, 3), (200, 100)])
def test_large_set_agrees_with_comparisons(count, metric_count):
    patterns = random_patterns(count, metric_count)
    table = Table.from_bytes(compile_patterns(patterns).to_bytes())
    grid = np.random.default_rng(1).integers(0, 2_000, (150, metric_count)) / 10
    rows = [{f"m{m}": x if x < 190 else math.nan for m, x in enumerate(row)} for row in grid]
    expected = [plain_match(patterns, row) for row in rows]
    assert [table.match(row) for row in rows] == expected
    assert match_many(table, rows) == expected


def test_float32_value_is_compared_in_float64():
    table = compile_patterns([pattern(when={"x": {"gte": 0.7}})])
    below = np.float32(0.7)
    assert table.match({"x": below}) == ()
    assert not table.match_many({"x": np.array([below])}, 1).any()


def test_actions_are_those_of_five_minute_patterns_unless_asked():
    table = compile_patterns([pattern("a", window_s=10), pattern("b", actions=["request_raw"])])
    assert table.actions({"x": 1}) == {"request_raw"}
    assert table.actions({"x": 1}, 10) == {"alarm"}


def test_empty_set_matches_nothing():
    table = Table.from_bytes(compile_patterns([]).to_bytes())
    assert table.match({"x": 1}) == ()
    assert table.match_many({}, 3).shape == (3, 0)


def test_no_windows_give_no_rows():
    assert compile_patterns(PAPER).match_many({"X": np.empty(0)}, 0).shape == (0, 7)


def test_column_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match=r"'X' has shape \(2,\), but there are 3 windows"):
        compile_patterns(PAPER).match_many({"X": np.zeros(2)}, 3)
