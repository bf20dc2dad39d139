import numpy as np
import pytest

from app.alarm_rules.rules import Rule, may_clear
from app.rfsm import Pattern


def rule(technical=False, **fields):
    given = {"name": "fast", "when": {"heart_rate": {"gte": 120}}, "actions": ["alarm"]}
    return Rule(Pattern.model_validate(given | {"window_s": 10} | fields), technical)


def test_k_of_the_last_n_counts_by_time_and_not_by_position():
    matched_s = [0, 20, 50, 60]
    fires = rule(for_windows=2, of_last=3).fires(matched_s, matched_s)
    assert fires.tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("fields", "cleared"),
    [
        ({}, [False, False, True, True, False]),
        ({"clear": {"heart_rate": {"lt": 100}}}, [False, False, False, True, False]),
        ({"for_windows": 2, "of_last": 3}, [False, False, False, True, False]),
    ],
)
def test_one_window_at_a_time_clears_as_a_column_of_them_does(fields, cleared):
    fast, rates = rule(**fields), [150, 120, 110, 80, None]
    starts_s, matched_s = 10 * np.arange(len(rates)), lambda: [0, 10]
    column = {"heart_rate": np.array(rates, float)}
    assert fast.is_cleared_by(column, starts_s, matched_s).tolist() == cleared
    windows = [{} if rate is None else {"heart_rate": rate} for rate in rates]
    assert [fast.is_cleared_by(w, 10 * n, matched_s) for n, w in enumerate(windows)] == cleared


def test_an_artifact_holds_back_neither_a_high_nor_a_technical_alarm():
    rules = rule(priority="medium"), rule(priority="high"), rule(technical=True)
    assert [each.is_held_back(True) for each in rules] == [True, False, False]
    assert not rules[0].is_held_back(False)


def test_a_partial_window_neither_clears_nor_asks_for_signal():
    partial, artifact = np.array([False, True, False]), np.array([False, False, True])
    assert may_clear(partial, artifact).tolist() == [True, False, False]
    assert rule(actions=["request_raw"]).asks_for_raw(partial).tolist() == [True, False, True]
    assert not rule().asks_for_raw(False)
