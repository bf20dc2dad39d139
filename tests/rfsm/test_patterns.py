import math

import numpy as np
import pytest
from hypothesis import given
from jsonschema_rs import Draft202012Validator
from pydantic import ValidationError

from app.rfsm import Bounds, Pattern
from tests.rfsm import cases

GOOD = {"name": "fast", "when": {"heart_rate": {"gte": 120}}, "actions": ["alarm"]}
SCHEMA = Draft202012Validator(Pattern.model_json_schema())


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"name": "Vorhofflimmern ≥ 30 s", "description": "two\nlines"},
        {"window_s": 10.0, "for_windows": 3.0, "of_last": 360},
        {"window_s": None, "of_last": None, "clear": None},
        {"when": {"x": {"gt": None, "lt": 3}}, "clear": {"x": {"gt": 4}}},
        {"when": {"x": {"gt": 5, "lt": 3}}, "clear": {}},
    ],
)
def test_model_and_schema_both_accept(change):
    SCHEMA.validate(GOOD | change)
    made = Pattern.model_validate(GOOD | change)
    assert Pattern.model_validate_json(made.model_dump_json()) == made


@pytest.mark.parametrize(
    "change",
    [
        *({"name": name} for name in ["", "  ", "x" * 81, "a\nb", "a\0", 7]),
        *({"description": text} for text in ["a\0", "x" * 301, None]),
        *({"when": {"x": {"gt": limit}}} for limit in [True, "3", None, [1]]),
        *({"when": {name: {"gt": 1}}} for name in ["", "heart rate", "1x", "x" * 65]),
        *({"when": when} for when in [None, {"x": {}}, {"x": {"gt": 1, "above": 2}}]),
        {"when": {f"m{n}": {"gt": 1} for n in range(61)}},
        *({"actions": actions} for actions in [[], ["page"], "alarm"]),
        *({"window_s": window_s} for window_s in [60, "10", True]),
        *({"for_windows": count} for count in [0, 361, 1.5, True, "2"]),
        {"of_last": 361},
        {"priority": "urgent"},
        {"clear": {"x": {}}},
        {"colour": "red"},
    ],
)
def test_model_and_schema_both_refuse(change):
    assert not SCHEMA.is_valid(GOOD | change)
    with pytest.raises(ValidationError) as refusal:
        Pattern.model_validate(GOOD | change)
    assert {error["loc"][0] for error in refusal.value.errors()} == set(change)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"when": {"x": {"gt": math.nan}}}, "finite"),
        ({"when": {"x": {"gt": math.inf}}}, "finite"),
        ({"when": {"x": {"gt": 10**400}}}, "number"),
        ({"when": {"x\n": {"gt": 1}}}, "should match pattern"),
        ({"name": "a\u202eb"}, "printable"),
        ({"name": "a\ud800"}, "unicode"),
        ({"description": "a\ud800"}, "unicode"),
        ({"for_windows": 3, "of_last": 2}, r"of_last \(2\) must be at least for_windows \(3\)"),
    ],
)
def test_refusal_names_the_cause(change, cause):
    with pytest.raises(ValidationError, match=cause):
        Pattern.model_validate(GOOD | change)


def test_repeated_action_counts_once():
    assert cases.pattern(actions=["alarm", "finding", "alarm"]).actions == ("alarm", "finding")


@cases.quick
@given(cases.bounds, cases.values)
def test_bounds_hold_as_plain_comparisons_do(bounds, value):
    expected = cases.plain_match([cases.pattern(when={"x": bounds})], {"x": value})
    assert Bounds(**bounds).holds(value) == bool(expected)


def test_float32_value_is_compared_in_float64():
    assert Bounds(gt=0.1).holds(np.float32(0.1))


@pytest.mark.parametrize(
    ("bounds", "words", "can_match"),
    [
        ({"gte": 40, "lt": 60.5}, "at least 40 and below 60.5 ms", True),
        ({"gt": 1, "gte": 3}, "at least 3 ms", True),
        ({"lte": -0.0}, "at most 0 ms", True),
        ({"gte": 7, "lte": 7}, "exactly 7 ms", True),
        ({"gt": 7, "lte": 7}, "above 7 and at most 7 ms", False),
        ({"eq": 7, "lt": 3}, "at least 7 and below 3 ms", False),
        ({"gt": 1, "lt": math.nextafter(1, 2)}, "above 1 and below 1.0000000000000002 ms", False),
    ],
)
def test_bounds_are_described_and_contradictions_noticed(bounds, words, can_match):
    assert Bounds(**bounds).describe("ms") == words
    assert cases.pattern(when={"x": bounds}).can_match == can_match
