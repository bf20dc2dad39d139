import random
import time

import numpy as np
import pytest

from tests.stack import ecg_frames, plain_ecg, seconds, stamp, summary

T = 1_700_000_100  # On the five-minute grid.
ASK = {"name": "ask", "when": {"heart_rate": {"gte": 120}}, "actions": ["request_raw", "alarm"]}


def spans(commands):
    return [(seconds(each["start"]), seconds(each["end"])) for each in commands]


def signal(shirt, start_s, end_s):
    path = f"/patients/{shirt.patient_id}/signal"
    return shirt.api.ok("GET", path, start=stamp(start_s), end=stamp(end_s))


def results(shirt):
    keep = ("time", "window_s", "source", "measured", "quality", "reason")
    return (
        [{key: window[key] for key in keep} for window in shirt.read("windows")],
        [(match["time"], match["pattern"]) for match in shirt.read("matches")],
        [(each["kind"], each["start"], each["end"]) for each in shirt.read("episodes")],
    )


@pytest.mark.parametrize("start", [T, T + 200, T + 37])
def test_a_match_asks_for_raw_which_then_supersedes_the_summary(api, start):
    api.activate(ASK)
    shirt = api.device()
    shirt.send(summary(start, 150))
    assert spans(shirt.commands()) == [(start, start + 300)]

    first, *rest = ecg_frames(start, plain_ecg(300, bpm=80))
    shirt.send(first)
    assert (len(shirt.commands()), shirt.values("avnn")) == (1, [(start, 400)])
    shirt.send(*rest)
    assert shirt.commands() == []
    assert shirt.values("avnn") == [(start, pytest.approx(750, abs=1))]
    assert shirt.values("heart_rate") == [(start, pytest.approx(80, abs=0.5))]
    assert [alarm["active"] for alarm in shirt.alarms()] == [False]
    assert shirt.read("matches") == []


def test_signal_already_held_is_not_asked_for(api):
    api.activate(ASK)
    shirt = api.device()
    shirt.send(*ecg_frames(T, plain_ecg(300, bpm=130)), *ecg_frames(T + 400, plain_ecg(30)))
    shirt.send(summary(T, 130), summary(T + 300, 130))
    assert spans(shirt.commands()) == [(T + 300, T + 400), (T + 430, T + 600)]


def test_results_do_not_depend_on_framing_order_or_overlap(api):
    x = plain_ecg(420, quiet=(177, 184))
    start = T + 23
    whole, pieces = api.device(), api.device()
    whole.send(summary(start + 60), *ecg_frames(start, x, 300))
    cut = ecg_frames(start, x, 17, raw=False) + ecg_frames(start + 100, x[12_800:25_600], 45)
    cut.append(summary(start + 60))
    random.Random(2).shuffle(cut)
    for frame in cut:
        pieces.send(frame)
    assert results(pieces) == results(whole)
    assert [kind for kind, _, _ in results(whole)[2] if kind != "bradycardia"] == ["asystole"]
    assert pieces.read("disagreements") == []


def test_stored_samples_win_and_the_disagreement_is_recorded(api):
    shirt = api.device()
    shirt.send(*ecg_frames(T, np.full(128, 0.5)))
    shirt.send(*ecg_frames(T, np.full(256, 1.0)))
    assert signal(shirt, T, T + 2)["inputs"][0]["samples"] == [[0.5] * 128 + [1.0] * 128]
    assert [each["samples"] for each in shirt.read("disagreements")] == [128]


def test_a_gap_is_visible_and_is_no_pause(api):
    shirt, x = api.device(), plain_ecg(30)
    x[1280:2560] = np.nan
    shirt.send(*ecg_frames(T, x))
    shown = signal(shirt, T, T + 30)
    assert shown["inputs"][0]["samples"][0][1280:2560] == [None] * 1280
    assert len(shown["beats_s"]) >= 22
    assert not [beat for beat in shown["beats_s"] if 10 < beat < 20]
    assert shirt.alarms() == []


@pytest.mark.parametrize("level_mv", [0.0, 10.235, np.nan])
def test_a_minute_flat_railed_or_missing_is_lead_off_and_not_asystole(api, level_mv):
    shirt = api.device()
    shirt.send(*ecg_frames(T, np.full(60 * 128, level_mv)))
    assert [(a["title"], a["pattern"], a["active"]) for a in shirt.alarms()] == [
        ("Lead off", None, True)
    ]
    assert shirt.values("heart_rate") == []
    shirt.send(*ecg_frames(T + 60, plain_ecg(40)))
    assert [alarm["active"] for alarm in shirt.alarms()] == [False]


def test_six_quiet_seconds_after_sinus_rhythm_are_an_asystole_alarm(api):
    shirt = api.device()
    shirt.send(*ecg_frames(int(time.time()) - 40, plain_ecg(36, quiet=(30, 36))))
    assert [(a["pattern"], a["priority"], a["active"]) for a in shirt.alarms()] == [
        ("asystole", "high", True)
    ]


def test_a_short_burst_is_stored_and_says_why_it_has_no_hrv(api):
    shirt = api.device()
    shirt.send(*ecg_frames(T, plain_ecg(2)))
    (window,) = shirt.read("windows", window_s=300)
    assert "sdnn" not in window["measured"]
    assert "too little signal" in window["reason"]
    assert None not in signal(shirt, T, T + 2)["inputs"][0]["samples"][0]


def test_a_fractional_rate_keeps_every_sample_across_frames_and_minutes(api):
    shirt = api.device(sample_rate_hz=512.844)
    x = (np.arange(66_000) % 1000) / 200
    shirt.send(*ecg_frames(T + 5, x, 7, fs=512.844, raw=False))
    stored = signal(shirt, T + 5, T + 140)["inputs"][0]["samples"][0]
    assert stored[:66_000] == pytest.approx(x)


def test_data_belongs_to_whoever_wore_the_device_when_it_was_measured(api):
    shirt, second = api.device(), api.patient()
    api.ok("PATCH", f"/devices/{shirt.id}", {"patient_id": second})
    ((since,),) = api.stack.sql("SELECT since_s FROM assignments WHERE patient_id = %s", second)
    shirt.send(summary(T, 70), summary(since, 90), *ecg_frames(since - 5, np.ones(1280)))
    assert shirt.values("heart_rate") == [(T, pytest.approx(70, abs=0.01))]
    assert signal(shirt, since - 5, since + 5)["inputs"][0]["samples"] == [[1] * 640 + [None] * 640]
    shirt.patient_id = second
    assert shirt.values("heart_rate") == [(since, pytest.approx(90, abs=0.01))]
    assert signal(shirt, since - 5, since + 5)["inputs"][0]["samples"] == [[None] * 640 + [1] * 640]


def test_the_night_the_clocks_go_back_has_two_half_past_twos(api):
    shirt = api.device()
    summer, winter = "2023-10-29T02:30:00+02:00", "2023-10-29T02:30:00+01:00"
    shirt.send(summary(int(seconds(summer)), 60), summary(int(seconds(winter)), 80))
    assert [value for _, value in shirt.values("heart_rate", start=summer, end=winter)] == [60]
    assert [value for _, value in shirt.values("heart_rate", start=winter)] == [80]
    path = f"/patients/{shirt.patient_id}/observations"
    refused = api.get(path, params={"metric": "sdnn", "start": "2023-10-29T02:30:00"})
    assert (refused.status_code, "timezone" in refused.json()["detail"]) == (422, True)


def test_a_thinned_timeline_keeps_extremes_gaps_and_where_raw_signal_is(api):
    shirt = api.device()
    rates = {100: 200, 101: 30}
    shirt.send(*(summary(T + 300 * n, rates.get(n, 75)) for n in range(600) if not 300 <= n < 400))
    shirt.send(*ecg_frames(T + 3000, plain_ecg(60, bpm=100)))
    path = f"/patients/{shirt.patient_id}/timeline"
    shown = api.ok("GET", path, start=stamp(T), end=stamp(T + 180_000), points=20)
    (track,) = [each for each in shown["tracks"] if each["metric"] == "heart_rate"]
    assert len(track["times_s"]) <= 22
    assert (min(filter(None, track["lows"])), max(filter(None, track["highs"]))) == (30, 200)
    assert max(track["highs"][:2]) == pytest.approx(100, abs=1)
    assert track["values"].count(None) == 1
    assert (shown["gaps"], shown["raw"]) == ([[T + 90_000, T + 120_000]], [[T + 3000, T + 3060]])

    near = api.ok("GET", path, start=stamp(T + 2700), end=stamp(T + 3600), metric="heart_rate")
    assert near["tracks"][0]["times_s"][:3] == [T + 2700, T + 3000, T + 3010]


def test_a_period_may_be_left_blank_or_hold_an_unescaped_plus(api):
    shirt = api.device()
    shirt.send(summary(1_700_000_000), summary(1_700_000_300))
    path = f"/patients/{shirt.patient_id}/observations?metric=avnn"
    assert len(api.ok("GET", f"{path}&start=&end=")["items"]) == 2
    assert len(api.ok("GET", f"{path}&start=2023-11-15T00:15:00+02:00")["items"]) == 1
