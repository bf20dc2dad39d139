import pytest

from app.rulesets import defaults
from app.rulesets.presets import PRESETS
from tests.stack import summary

T = 1_700_000_100


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_fits_the_default_patterns_and_leaves_arrests_alone(api, name):
    applied = api.ok("PUT", f"/patients/{api.patient()}/preset", {"name": name})["items"]
    changed = {each["pattern"] for each in applied}
    assert changed == {each.pattern for each in PRESETS[name].overrides}
    assert not changed & {"asystole", "vf", "vt"}
    assert [warning for each in applied for warning in each["warnings"]] == []


def test_a_runner_is_quiet_under_the_exercise_preset_until_it_is_removed(api):
    shirt = api.device()
    api.ok("PUT", f"/patients/{shirt.patient_id}/preset", {"name": "exercise"})
    shirt.send(summary(T, 175, sdnn=6, rmssd=4, pnn50=0))
    assert (shirt.alarms(), shirt.commands()) == ([], [])
    api.ok("DELETE", f"/patients/{shirt.patient_id}/preset")
    shirt.send(summary(T + 300, 175))
    assert [alarm["pattern"] for alarm in shirt.alarms()] == ["fast-heart-rate"]


def test_a_preset_replaces_the_last_one_but_no_override_of_a_clinicians(api):
    path = f"/patients/{api.patient()}"
    own = {"pattern": "slow-heart-rate", "when": {"heart_rate": {"lte": 36}}, "reason": "Known"}
    api.ok("PUT", f"{path}/overrides", own)
    api.ok("PUT", f"{path}/preset", {"name": "exercise"})
    applied = api.ok("PUT", f"{path}/preset", {"name": "slow-resting-rate"})["items"]
    assert [(each["pattern"], each["preset"]) for each in applied] == [
        ("extreme-bradycardia", "slow-resting-rate"),
        ("slow-heart-rate", None),
    ]
    refused = api.put(f"{path}/preset", json={"name": "sprint"})
    assert (refused.status_code, "use exercise" in refused.json()["detail"]) == (422, True)


def test_a_default_that_was_removed_or_edited_here_is_not_offered_again(api):
    first, second, *_ = (pattern.model_dump(mode="json") for pattern in defaults.patterns())
    api.activate(first | {"description": "Ours"}, second)
    assert api.items("/rulesets/new-defaults") == []
