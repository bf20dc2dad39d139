import time

import numpy as np
import pytest

from tests.stack import ecg_frames, plain_ecg, seconds, stamp, summary

T = 1_700_000_100


def report(device, start_s, end_s):
    path = f"/patients/{device.patient_id}/report"
    return device.api.ok("GET", path, start=stamp(start_s), end=stamp(end_s))


def spread(found, metric):
    (own,) = (each for each in found["spreads"] if each["metric"] == metric)
    return own["low"], own["mean"], own["high"], own["measured_s"]


def test_period_without_data_has_no_numbers(api):
    found = report(api.device(), T, T + 3600)
    assert set(found["coverage"].values()) == {0}
    assert not any(found[part] for part in ("spreads", "totals", "devices", "alarms", "strips"))


def test_wear_time_leaves_out_gaps_and_empty_summaries_and_is_cut_to_the_period(api):
    shirt = api.device()
    shirt.send(summary(T, 60), summary(T + 300, 100), summary(T + 900, None, None, None, None))
    found = report(shirt, T + 200, T + 3600)
    assert found["coverage"] == {
        "received_s": 700,
        "worn_s": 400,
        "heart_rate_s": 400,
        "analysed_s": 0,
    }
    assert spread(found, "heart_rate") == (60, 90, 100, 400)
    assert found["devices"][0]["episodes"] == found["strips"] == []


def test_two_devices_at_once_count_once_towards_wear_time(api):
    first = api.device()
    first.send(summary(T))
    api.device(first.patient_id).send(summary(T + 100))
    found = report(first, T, T + 3600)
    assert found["coverage"]["worn_s"] == 400
    assert [each["coverage"]["worn_s"] for each in found["devices"]] == [300, 300]


def test_burst_inside_a_summary_widens_the_range_and_is_not_weighed_twice(api):
    shirt = api.device()
    shirt.send(summary(T, 60), *ecg_frames(T + 60, plain_ecg(60, bpm=120)))
    found = report(shirt, T, T + 300)
    assert spread(found, "heart_rate") == pytest.approx((60, 60, 120, 300), abs=1)
    assert (found["coverage"]["worn_s"], found["coverage"]["analysed_s"]) == (300, 60)


def test_burden_alarms_and_strips_tell_of_an_asystole_and_a_loose_lead(api):
    shirt = api.device()
    x = np.concatenate([plain_ecg(120, quiet=(61, 68)), np.zeros(60 * 128)])
    shirt.send(*ecg_frames(T, x))
    (alarm,) = (each for each in shirt.alarms() if each["pattern"] == "asystole")
    api.ok("POST", f"/alarms/{alarm['id']}/verdict", {"verdict": True})

    found = report(shirt, T, T + 600)
    assert (found["coverage"]["received_s"], found["coverage"]["worn_s"]) == (180, 120)
    burden = {each["kind"]: each for each in found["devices"][0]["episodes"]}
    asystole = burden["asystole"]
    assert (asystole["count"], asystole["longest_s"]) == (1, pytest.approx(8, abs=0.3))
    assert asystole["percent"] == pytest.approx(100 * 8 / 120, abs=0.3)
    assert burden["lead_off"]["percent"] == pytest.approx(100 / 3, abs=2)
    assert found["alarms"][0] == {
        "title": alarm["title"],
        "priority": "high",
        "count": 1,
        "marked_true": 1,
        "marked_false": 0,
    }
    strips = {each["shows"]: seconds(each["start"]) - T for each in found["strips"]}
    assert strips["asystole"] == 58
    assert "typical" in strips and "lead_off" not in strips

    (cut,) = report(shirt, T + 65, T + 100)["devices"][0]["episodes"]
    assert cut["total_s"] == pytest.approx(3.4, abs=0.3)

    api.stack.sql(
        """DELETE FROM signal_minutes
        WHERE assignment_id IN (SELECT id FROM assignments WHERE device_id = %s)""",
        shirt.id,
    )
    assert report(shirt, T, T + 600)["strips"] == []


def test_findings_are_counted_and_artifacts_are_left_out_of_the_range(api):
    api.activate(
        {"name": "calm", "when": {"heart_rate": {"lt": 70}}, "actions": ["finding"]},
        {"name": "absurd", "when": {"heart_rate": {"gt": 250}}, "actions": ["artifact"]},
    )
    shirt = api.device()
    shirt.send(summary(T, 60), summary(T + 300, 300), summary(T + 600, 60))
    found = report(shirt, T, T + 900)
    assert found["findings"] == [{"pattern": "calm", "windows": 2}]
    assert spread(found, "heart_rate") == (60, 60, 60, 600)


def test_period_ends_now_at_the_latest_and_has_a_limit(api):
    shirt = api.device()
    assert seconds(report(shirt, time.time(), time.time() + 86_400)["end"]) <= time.time() + 1
    period = {"start": stamp(T), "end": stamp(T + 401 * 86_400)}
    answer = api.get(f"/patients/{shirt.patient_id}/report", params=period)
    assert answer.status_code == 422 and "400 days" in answer.json()["detail"]
