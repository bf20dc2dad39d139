import pytest

from app.rfsm import PatternError, Table, compile_patterns, explain
from benchmarks.rfsm import random_patterns
from tests.rfsm.cases import pattern


def wide(name, metrics):
    return pattern(name, {f"m{m}": {"gt": 0} for m in metrics})


@pytest.mark.parametrize("run", [compile_patterns, explain])
@pytest.mark.parametrize(
    ("patterns", "cause"),
    [
        ([pattern("a"), pattern("b"), pattern("a")], "2 patterns are named 'a'"),
        ([pattern(f"p{n}") for n in range(1_001)], "1,001 patterns; the limit is 1,000"),
        ([wide(f"p{n}", [n]) for n in range(251)], "251 different metrics; the limit is 250"),
        ([wide(f"p{n}", range(50)) for n in range(101)], "5,050 conditions .* limit is 5,000"),
    ],
)
def test_refusal_names_the_cause(run, patterns, cause):
    with pytest.raises(PatternError, match=cause):
        run(patterns)


def test_table_too_large_to_load_is_not_made(monkeypatch):
    monkeypatch.setattr("app.rfsm._compiler.MAX_BYTES", 1_000)
    with pytest.raises(PatternError, match="bytes of table; the limit is 1,000"):
        compile_patterns(random_patterns(50, 8))


def test_independent_patterns_take_states_in_proportion():
    patterns = [wide(f"p{n}", [n]) for n in range(250)]
    assert explain(patterns).state_count < 13 * len(patterns)
    table = Table.from_bytes(compile_patterns(patterns).to_bytes())
    assert table.match({f"m{n}": 1 for n in range(250)}) == table.names


def test_thousand_patterns_with_the_same_bounds_all_match():
    table = compile_patterns(pattern(f"p{n}") for n in range(1_000))
    assert len(Table.from_bytes(table.to_bytes()).match({"x": 1})) == 1_000


def test_widest_patterns_compile():
    table = compile_patterns([wide("a", range(60)), wide("b", range(1, 61))])
    assert table.match({f"m{n}": 1 for n in range(60)}) == ("a",)


def test_two_hundred_patterns_fit_a_nodes_flash():
    assert len(compile_patterns(random_patterns(200, 8)).to_bytes()) < 24 * 1024
