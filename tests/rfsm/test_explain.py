import dataclasses
import itertools
import json
import math
import re

from hypothesis import given

from app.rfsm import compile_patterns, explain
from benchmarks.rfsm import random_patterns
from tests.rfsm.cases import PAPER, pattern, pattern_sets, plain_match, quick, windows


def symbol_of(metric, value):
    missing, *ranges = metric.symbols
    if value is None or math.isnan(value):
        return missing.name
    (name,) = [
        s.name
        for s in ranges
        if (s.low is None or value > s.low or (s.low_included and value == s.low))
        and (s.high is None or value < s.high or (s.high_included and value == s.high))
    ]
    return name


def word_of(stages, values):
    return [symbol_of(metric, values.get(metric.metric)) for metric in stages.metrics]


def moves_of(stages, automaton):
    """(state, symbol) -> state, read from the labels of the drawing."""
    alphabet = [symbol.name for metric in stages.metrics for symbol in metric.symbols]
    moves = {}
    for edge in automaton.edges:
        for run in edge.label.split(", "):
            ends = [alphabet.index(name) for name in run.split("–")]
            for symbol in alphabet[ends[0] : ends[-1] + 1]:
                assert moves.setdefault((edge.source, symbol), edge.target) == edge.target
    return moves


def walk(stages, automaton, word):
    moves, state = moves_of(stages, automaton), 0
    for symbol in word:
        state = moves.get((state, symbol), state)
    assert automaton.states[state].metric is None
    return automaton.states[state].matches


def minimal_state_count(stages, automaton):
    """Moore's partition refinement, over the states that can be reached."""
    moves = moves_of(stages, automaton)
    alphabet = {symbol for _, symbol in moves}
    reached = {0}
    for edge in sorted(automaton.edges, key=lambda edge: edge.source):
        if edge.source in reached:
            reached.add(edge.target)
    blocks = {state: tuple(automaton.states[state].matches) for state in reached}
    while True:
        ids = {}
        finer = {
            s: ids.setdefault((b, *(blocks[moves.get((s, a), s)] for a in alphabet)), len(ids))
            for s, b in blocks.items()
        }
        if len(ids) == len(set(blocks.values())):
            return len(ids)
        blocks = finer


def test_papers_patterns_make_one_minimal_dfa():
    stages = explain(PAPER)
    (automaton,) = stages.automata
    assert stages.state_count == minimal_state_count(stages, automaton) == 48
    assert stages.table_bytes == len(compile_patterns(PAPER).to_bytes())
    assert ["P2", "P3"] in [state.matches for state in automaton.states]


def test_papers_p4_is_explained_in_symbols_and_words():
    p4 = explain(PAPER).patterns[3]
    assert p4.regex == ".*(X5|X6|X7|X8).*(Z2).*"
    assert [(e.source, e.target, e.label, e.meaning) for e in p4.automaton.edges] == [
        (0, 2, "X0–X4, X9", "not measured, or at most 4, or at least 65535"),
        (0, 1, "X5–X8", "above 4 and below 65535"),
        (1, 2, "Z0–Z1, Z3–Z7", "not measured, or at most 0, or at least 2"),
        (1, 3, "Z2", "above 0 and below 2"),
    ]


@quick
@given(pattern_sets, windows)
def test_printed_expressions_and_drawn_dfas_agree_with_comparisons(patterns, rows):
    stages = explain(patterns)
    for row in rows:
        word, expected = word_of(stages, row), list(plain_match(patterns, row))
        assert [p.name for p in stages.patterns if re.fullmatch(p.regex, "".join(word))] == expected
        assert [n for p in stages.patterns for n in walk(stages, p.automaton, word)] == expected
        assert sorted(n for a in stages.automata for n in walk(stages, a, word)) == sorted(expected)


@quick
@given(pattern_sets)
def test_every_dfa_is_minimal_and_drawn_left_to_right(patterns):
    stages = explain(patterns)
    for automaton in [*stages.automata, *(p.automaton for p in stages.patterns)]:
        states = automaton.states
        assert len(states) == minimal_state_count(stages, automaton)
        assert all(states[e.source].layer < states[e.target].layer for e in automaton.edges)


def test_long_runs_of_symbols_print_short_and_exact():
    spans = list(itertools.combinations([0, 8, 9, 19, 98, 99, 100, 109, 198, 230], 2))
    patterns = [pattern(f"{a}-{b}", {"x": {"gte": a, "lte": b}}) for a, b in spans]
    patterns += [pattern(f"from {n}", {"x": {"gte": n}}) for n in range(230)]
    stages = explain(patterns)
    words = {x: "".join(word_of(stages, {"x": x})) for x in range(-1, 232)}
    for (low, high), explained in zip(spans, stages.patterns, strict=False):
        assert len(explained.regex) < 80
        matching = [x for x, word in words.items() if re.fullmatch(explained.regex, word)]
        assert matching == list(range(low, high + 1))


def test_symbols_stay_distinct_with_more_metrics_than_letters():
    patterns = random_patterns(60, 40)
    stages = explain(patterns)
    assert len(stages.metrics) > 26
    for shift in range(20):
        row = {f"m{m}": (37 * m + 10 * shift) % 200 for m in range(40)}
        word = "".join(word_of(stages, row))
        matched = tuple(p.name for p in stages.patterns if re.fullmatch(p.regex, word))
        assert matched == plain_match(patterns, row)


def test_contradiction_is_one_state_that_matches_nothing():
    (never,) = explain([pattern(when={"x": {"gt": 2, "lt": 1}})]).patterns
    assert not never.can_match
    assert [state.matches for state in never.automaton.states] == [[]]


def test_explanation_is_plain_json():
    plain = dataclasses.asdict(explain(PAPER))
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
