import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.protocol import frames
from tests.stack import Api, eventually, seconds, stamp, summary

T = 1_700_000_000
SUMMARY = bytes.fromhex("55000000 00f15365 01000000 80380100 a1130000 b80b0000 ee020000 28f38f92")
RAW = bytes.fromhex("55000000 00f15365 02000000 06000000 01f0ffff8700 026de832")


def test_the_documented_summary_becomes_observations(api):
    shirt = api.device()
    assert shirt.send(SUMMARY) == {"accepted": 1, "duplicates": 0}
    expected = {"avnn": 800, "sdnn": 50.25, "rmssd": 30, "pnn50": 7.5, "heart_rate": 75}
    assert {name: shirt.values(name) for name in expected} == {
        name: [(T, value)] for name, value in expected.items()
    }
    assert shirt.alarms() == shirt.commands() == []


def test_the_documented_raw_frame_is_stored_with_its_missing_sample(api):
    shirt = api.device()
    shirt.send(RAW)
    stored = api.ok("GET", f"/patients/{shirt.patient_id}/signal", start=stamp(T), end=stamp(T + 1))
    assert stored["inputs"][0]["samples"][0][:5] == [0.005, -0.005, 10.235, None, None]


def test_an_empty_raw_frame_is_accepted(api):
    assert api.device().send(frames.encode_raw(T, np.empty(0, np.int16)))["accepted"] == 1


def test_repeats_are_duplicates_within_and_across_requests(api):
    shirt = api.device()
    assert shirt.send(SUMMARY, RAW, SUMMARY, RAW) == {"accepted": 2, "duplicates": 2}
    assert shirt.send(RAW, SUMMARY, summary(T + 300)) == {"accepted": 1, "duplicates": 2}
    assert api.device().send(SUMMARY) == {"accepted": 1, "duplicates": 0}


def test_one_frame_sent_five_times_at_once_counts_once(api):
    shirt = api.device()
    with ThreadPoolExecutor(5) as pool:
        answers = list(pool.map(lambda _: shirt.post(summary(T, 170)).json(), range(5)))
    api.stack.settle()
    assert sorted(answer["accepted"] for answer in answers) == [0, 0, 0, 0, 1]
    assert len(shirt.values("avnn")) == len(shirt.read("matches")) == len(shirt.alarms()) == 1


@pytest.mark.parametrize("stored_first", [True, False])
def test_a_different_summary_for_the_same_time_refuses_the_whole_request(api, stored_first):
    shirt = api.device()
    if stored_first:
        shirt.send(summary(T))
    answer = shirt.post(summary(T + 300), summary(T), summary(T, 80))
    assert (answer.status_code, answer.json()["frame_index"]) == (409, 2)
    assert "frame 2 (at byte 64)" in answer.json()["detail"]
    assert shirt.send(summary(T + 300))["accepted"] == 1


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (SUMMARY[:-1] + b"\0", "CRC"),
        (SUMMARY[:25], "cut short"),
        (b"\x56" + SUMMARY[1:], "0x55"),
        (summary(4_200_000_000), "future"),
        (summary(86_400), "before 2000"),
        (frames.encode(frames.Waveform(T, 0, 1, False, np.zeros((1, 9), np.int16))), "no input 1"),
        (frames.encode(frames.Waveform(T, 0, 0, False, np.zeros((2, 9), np.int16))), "channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("before", [1, 2000])
def test_a_bad_frame_is_named_and_nothing_is_stored(api, bad, cause, before):
    shirt = api.device()
    answer = shirt.post(*(summary(T - 300 * n) for n in range(1, before + 1)), bad)
    assert answer.status_code == 422
    assert answer.headers["content-type"] == "application/problem+json"
    assert cause in answer.json()["detail"]
    assert (answer.json()["frame_index"], answer.json()["frame_offset"]) == (before, 32 * before)
    assert shirt.send(summary(T - 300))["accepted"] == 1


def test_a_wrong_clock_is_told_the_time_and_raises_an_alarm_until_it_is_mended(api):
    shirt = api.device()
    answer = shirt.post(summary(int(time.time()) + 400))
    assert answer.json()["code"] == "clock"
    assert float(answer.headers["x-server-time"]) == pytest.approx(time.time(), abs=60)
    (alarm,) = eventually(shirt.alarms)
    assert (alarm["title"], alarm["pattern"], alarm["active"]) == ("Device clock wrong", None, True)
    assert shirt.send(summary(int(time.time()) + 90))["accepted"] == 1
    eventually(lambda: not shirt.alarms()[0]["active"])


def test_a_body_over_the_limit_is_refused_with_or_without_a_length(api):
    shirt = api.device()
    assert shirt.post(bytes(8 * 2**20 + 1)).status_code == 413
    chunks = (bytes(2**20) for _ in range(9))
    assert shirt.request("POST", "/ingest", content=chunks).status_code == 413


def test_frames_that_expand_hugely_are_refused(api):
    nothing = np.full((1, 2**20), frames.MISSING, np.int16)
    answer = api.device().post(frames.encode(frames.Waveform(T, 0, 0, False, nothing)) * 17)
    assert (answer.status_code, "expand" in answer.json()["detail"]) == (413, True)


@pytest.mark.parametrize("body", [SUMMARY, b"junk", SUMMARY * 2000], ids=len)
def test_the_token_is_judged_before_the_frames(api, stack, body):
    assert Api(stack, None).post("/ingest", content=body).status_code == 401
    assert Api(stack, "wrong").post("/ingest", content=body).status_code == 401
    assert api.post("/ingest", content=body).status_code == 403


def test_a_week_offline_catches_up_in_one_request_and_pages_back_whole(api):
    shirt = api.device()
    starts = range(T, T + 7 * 86_400, 300)
    assert shirt.send(*map(summary, starts))["accepted"] == 2016
    assert [at for at, _ in shirt.values("sdnn", limit=700)] == list(starts)
    device = api.ok("GET", f"/devices/{shirt.id}")
    assert (device["bytes"], device["full_transmission_bytes"]) == (2016 * 32, 2016 * 57_600)
    assert seconds(device["last_frame_at"]) > T + 7 * 86_400


def test_a_frame_that_crashes_its_pipeline_is_set_aside_and_blocks_nothing(api, stack):
    shirt, other = api.device(), api.device()
    stack.sql("UPDATE devices SET method = 'broken' WHERE id = %s", shirt.id)
    wave = frames.encode_raw(T, (np.arange(2560) % 100).astype(np.int16))
    assert shirt.post(summary(T - 3000), wave, summary(T + 3000)).status_code == 202
    other.send(summary(T))
    assert len(shirt.values("avnn")) == 2
    (kept,) = [each for each in api.items("/set-aside") if each["device_id"] == shirt.id]
    assert "broken" in kept["error"]

    api.ok("PATCH", f"/devices/{shirt.id}", {"method": "auto"})
    api.ok("POST", f"/set-aside/{kept['id']}/retry")
    stack.settle()
    assert len(shirt.read("windows", window_s=10)) == 2
    assert kept not in api.items("/set-aside")
