import itertools
import random
import time

import pytest

from app.protocol import frames
from tests.stack import eventually, seconds, summary

T = 1_700_000_000
FAST = {"name": "fast", "when": {"heart_rate": {"gte": 120}}, "actions": ["alarm"]}


def windows(*rates, first=0):
    return [summary(T + 300 * n, bpm) for n, bpm in enumerate(rates, first)]


def states(shirt):
    return [(a["pattern"], a["active"], a["acknowledged"]) for a in shirt.alarms()]


def history(api, alarm):
    return [event["kind"] for event in api.items(f"/alarms/{alarm['id']}/history")]


def acknowledge(api, shirt):
    return api.ok("POST", f"/alarms/{shirt.alarms()[0]['id']}/acknowledge")


@pytest.fixture
def shirt(api):
    api.activate(FAST)
    return api.device()


def test_an_alarm_says_why_in_plain_words(api, shirt):
    shirt.send(*windows(75, 150, 150))
    (alarm,) = shirt.alarms()
    version = api.ok("GET", "/rulesets/active")["id"]
    assert (seconds(alarm["onset"]), alarm["priority"], alarm["late"]) == (T + 300, "medium", True)
    assert alarm["why"] == (
        "Heart rate: 150 /min (pattern: at least 120 /min), "
        "in the first 5 min window that matched. "
        f"Pattern fast, version {version}."
    )
    assert [match["ruleset_id"] for match in shirt.read("matches")] == [version] * 2


def test_fresh_data_is_not_late(shirt):
    shirt.send(summary(int(time.time()) - 300, 150))
    assert shirt.alarms()[0]["late"] is False


def test_an_alarm_that_cleared_unseen_stays_open_until_acknowledged(api, shirt):
    shirt.send(*windows(150, 75))
    assert len(api.items("/alarms", patient_id=shirt.patient_id, open=True)) == 1
    assert states(shirt) == [("fast", False, False)]
    assert acknowledge(api, shirt)["acknowledged"]
    assert api.items("/alarms", patient_id=shirt.patient_id, open=True) == []


def test_neither_a_gap_nor_an_unmeasured_window_clears_or_splits_an_alarm(shirt):
    shirt.send(*windows(150, None))
    shirt.send(*windows(150, first=50))
    assert states(shirt) == [("fast", True, False)]


def test_an_acknowledged_alarm_stays_quiet_while_its_episode_goes_on(api, shirt):
    shirt.send(*windows(150))
    acknowledge(api, shirt)
    shirt.send(*windows(150, 150, first=1))
    assert states(shirt) == [("fast", True, True)]


def test_yesterdays_acknowledgement_does_not_swallow_todays_episode(api, shirt):
    shirt.send(*windows(150))
    alarm = acknowledge(api, shirt)
    shirt.send(*windows(150, first=288))
    assert states(shirt) == [("fast", True, False)]
    assert history(api, alarm) == ["raised", "acknowledged", "new episode"]
    seen = {"raised_at": alarm["raised_at"]}
    assert api.post(f"/alarms/{alarm['id']}/acknowledge", json=seen).status_code == 409


@pytest.mark.parametrize("together", [True, False])
def test_a_return_after_clearing_and_acknowledging_is_a_new_alarm(api, shirt, together):
    shirt.send(*windows(150))
    acknowledge(api, shirt)
    later = windows(75, 150, first=1)
    for batch in [later] if together else zip(later):
        shirt.send(*batch)
    assert states(shirt) == [("fast", True, False), ("fast", False, True)]


def test_late_windows_of_a_closed_episode_raise_nothing_but_an_older_episode_does(api, shirt):
    shirt.send(*windows(150, first=10), *windows(150, 75, first=12))
    acknowledge(api, shirt)
    shirt.send(*windows(150, first=12 - 1))
    assert states(shirt) == [("fast", False, True)]
    shirt.send(*windows(150))
    assert states(shirt) == [("fast", False, True), ("fast", False, False)]


def test_a_rise_in_priority_calls_again(api, shirt):
    shirt.send(*windows(150))
    alarm = acknowledge(api, shirt)
    api.activate({**FAST, "priority": "high"})
    shirt.send(*windows(150, first=1))
    assert (shirt.alarms()[0]["priority"], states(shirt)) == ("high", [("fast", True, False)])
    assert history(api, alarm)[-1] == "priority rose"


def test_removing_a_pattern_ends_its_alarms_which_still_need_acknowledging(api, shirt):
    shirt.send(*windows(150))
    api.activate()
    assert states(shirt) == [("fast", False, False)]
    assert "removed" in shirt.alarms()[0]["end_reason"]


@pytest.mark.parametrize(
    ("extra", "rates", "fired", "active"),
    [
        ({}, (75, 150, 150, 150, 75), [1, 2, 3], False),
        ({}, (150, 75, 150, 75, 150), [0, 2, 4], True),
        ({"for_windows": 3}, (150, 150, 75, 150, 150), [], None),
        ({"for_windows": 3}, (75, 150, 150, 150, 150), [3, 4], True),
        ({"for_windows": 2, "of_last": 4}, (150, 75, 150, 150, 75), [2, 3], True),
        ({"for_windows": 2, "of_last": 3}, (150, 150, 75, 75, 75), [1], False),
        ({"clear": {"heart_rate": {"lt": 100}}}, (75, 150, 110, 115, 110), [1], True),
        ({"clear": {"heart_rate": {"lt": 100}}}, (150, 110, 90, 110, 110), [0], False),
    ],
)
def test_the_order_of_arrival_changes_nothing(api, extra, rates, fired, active):
    api.activate(FAST | extra)
    orders = [range(5), (0, 2, 3, 1, 4), (4, 3, 2, 1, 0)]
    orders += random.Random(1).sample(list(itertools.permutations(range(5))), 3)
    shirts = [api.device() for _ in orders]
    for step in range(5):
        for shirt, order in zip(shirts, orders, strict=True):
            shirt.post(windows(*rates)[order[step]])
        api.stack.settle()
    for shirt in shirts:
        assert [seconds(m["time"]) for m in shirt.read("matches")] == [T + 300 * n for n in fired]
        expected = [(T + 300 * fired[0], active)] if fired else []
        assert [(seconds(a["onset"]), a["active"]) for a in shirt.alarms()] == expected
        (bed,) = api.items("/board", patient_id=shirt.patient_id)
        assert bed["vitals"]["heart_rate"]["value"] == rates[-1]


def test_an_artifact_holds_back_lesser_alarms_but_no_high_one_and_no_request(api):
    noisy = {"name": "noisy", "when": {"sdnn": {"gt": 300}}, "actions": ["artifact"]}
    asking = FAST | {"actions": ["alarm", "request_raw", "finding"]}
    api.activate(noisy, asking, FAST | {"name": "grave", "priority": "high"})
    shirt = api.device()
    shirt.send(summary(T, 150, sdnn=400), summary(T + 300, 75, sdnn=400))
    assert states(shirt) == [("grave", True, False)]
    assert len(shirt.commands()) == 1
    assert [(m["pattern"], m["held_back"]) for m in shirt.read("matches", action="finding")] == [
        ("fast", True)
    ]
    assert [window["artifact"] for window in shirt.read("windows")] == [True, True]


def test_unmeasured_summaries_ask_for_raw_and_alarm_if_they_last_whatever_the_patterns(api):
    api.activate()
    shirt = api.device()
    shirt.send(summary(T, 0, 0, 0, 0))
    assert (len(shirt.commands()), shirt.alarms(), shirt.values("sdnn")) == (1, [], [])
    shirt.send(summary(T + 300, None, None, None, None))
    assert states(shirt) == [(None, True, False)]
    shirt.send(summary(T + 600))
    assert states(shirt) == [(None, False, False)]


def test_a_shelf_expires_and_the_alarm_calls_again(api, shirt):
    shirt.send(*windows(150))
    alarm = acknowledge(api, shirt)
    assert api.ok("POST", f"/alarms/{alarm['id']}/shelve", {"minutes": 0.01})["shelved_until"]
    eventually(lambda: states(shirt) == [("fast", True, False)])
    assert history(api, alarm)[-2:] == ["shelved", "shelf ended"]


def test_notes_and_verdicts_are_in_the_history_with_their_author(api, shirt):
    shirt.send(*windows(150))
    nurse, path = api.user(), f"/alarms/{shirt.alarms()[0]['id']}"
    nurse.ok("POST", f"{path}/acknowledge", {"note": "On the stairs"})
    assert nurse.ok("POST", f"{path}/verdict", {"verdict": False})["verdict"] is False
    assert [(e["kind"], e["by"], e["text"]) for e in api.items(f"{path}/history")][1:] == [
        ("acknowledged", nurse.username, "On the stairs"),
        ("marked false", nurse.username, ""),
    ]


def test_a_low_battery_alarms_until_charged_and_an_older_status_changes_nothing(api, shirt):
    for offset, percent, active in (
        (100, 10, True),
        (50, 90, True),
        (150, 20, True),
        (200, 80, False),
    ):
        shirt.send(frames.encode(frames.Status(T + offset, percent)))
        assert [(a["title"], a["active"]) for a in shirt.alarms()] == [("Low battery", active)]


def test_each_press_of_the_button_calls(api, shirt):
    for count, offset in enumerate((0, 5), 1):
        shirt.send(frames.encode(frames.Status(T + offset, button=True)))
        assert [a["priority"] for a in shirt.alarms()] == ["high"] * count
        assert states(shirt)[0] == (None, False, False)
        assert shirt.alarms()[0]["kind"] == "call"
        acknowledge(api, shirt)


def test_the_list_gives_each_alarm_of_an_event_and_filters_and_orders_them(api):
    api.activate(FAST, FAST | {"name": "grave", "priority": "high"})
    shirt = api.device(api.patient(place="Bed 7"))
    shirt.send(*windows(150), frames.encode(frames.Status(T + 900, 5)))

    def listed(**filters):
        found = api.items("/alarms", patient_id=shirt.patient_id, limit=1, **filters)
        return [alarm["pattern"] for alarm in found]

    grave, fast, _ = api.items("/alarms", patient_id=shirt.patient_id, order="urgency")
    assert (grave["place"], grave["leads"], fast["leads"]) == ("Bed 7", True, False)
    assert listed(order="urgency") == ["grave", "fast", None]
    assert listed(order="urgency", event_id=fast["event_id"]) == ["grave", "fast"]
    api.ok("POST", f"/alarms/{fast['id']}/verdict", {"verdict": False})
    assert (listed(verdict="false"), listed(verdict="true")) == (["fast"], [])
    assert listed(verdict="none", priority="high") == ["grave"]

    api.ok("POST", f"/alarms/{grave['id']}/acknowledge")
    assert [a["pattern"] for a in shirt.alarms() if a["acknowledged"]] == ["grave"]
    answered = api.ok("POST", f"/alarms/{grave['id']}/acknowledge-event")["items"]
    assert [(a["pattern"], a["acknowledged"]) for a in answered] == [
        ("grave", True),
        ("fast", True),
    ]


@pytest.mark.parametrize("late", [True, False])
def test_an_alarm_ends_when_its_device_goes_to_another_patient(api, shirt, late):
    if not late:
        shirt.send(*windows(150))
    api.ok("PATCH", f"/devices/{shirt.id}", {"patient_id": api.patient()})
    shirt.send(*windows(150))
    assert states(shirt) == [("fast", False, False)]
    assert "another patient" in shirt.alarms()[0]["end_reason"]
