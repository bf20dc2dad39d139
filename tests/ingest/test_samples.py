"""`POST /device/samples`, and frames of intervals."""

import time

import numpy as np
import pytest

from app.protocol import frames
from app.protocol.frames import Intervals
from tests.stack import ecg_frames, plain_ecg, stamp

T = 1_700_000_100


def post(device, body):
    given = {"content": body} if isinstance(body, bytes) else {"json": body}
    answer = device.request("POST", "/device/samples", **given)
    device.api.stack.settle()
    return answer


def stored(device, start_s, end_s):
    path = f"/patients/{device.patient_id}/signal"
    signal = device.api.ok("GET", path, start=stamp(start_s), end=stamp(end_s))
    return signal["inputs"][0]["samples"][0]


@pytest.fixture
def strap(api):
    return api.device(kind="heart-rate-strap")


def test_json_ecg_is_stored_as_frames_would_be_and_a_repeat_is_a_duplicate(api):
    by_json, by_frames = api.device(), api.device()
    x = plain_ecg(130, quiet=(100, 110))
    x[500:600] = np.nan
    by_frames.send(*ecg_frames(T, x))
    body = {"start": stamp(T), "ecg_mv": [None if np.isnan(v) else v for v in x]}
    first = post(by_json, body)
    assert (first.status_code, first.json()) == (202, {"accepted": 3, "duplicates": 0})
    assert first.headers["X-Mode"] == "power_saving"
    assert post(by_json, body).json() == {"accepted": 0, "duplicates": 3}
    assert stored(by_json, T, T + 130) == stored(by_frames, T, T + 130)
    assert [alarm["pattern"] for alarm in by_json.alarms()] == ["asystole"]


def test_pieces_that_start_within_a_second_join_with_no_hole(api):
    shirt = api.device(sample_rate_hz=130, counts_per_mv=1000)
    x = np.round(plain_ecg(10, fs=130), 3)
    pieces = [{"start": T + n / 130, "ecg_mv": list(x[n : n + 73])} for n in range(0, len(x), 73)]
    assert post(shirt, pieces).status_code == 202
    assert stored(shirt, T, T + 10) == pytest.approx(x)


def test_intervals_give_rate_and_hrv_however_they_are_cut_and_ordered(api, strap):
    rr_ms = np.round(800 + 40 * np.sin(np.arange(400) * 1.3), 1)
    starts_s = T + np.r_[0, rr_ms.cumsum()] / 1000
    assert post(strap, {"start": stamp(T), "rr_ms": list(rr_ms)}).status_code == 202
    other = api.device(kind="heart-rate-strap")
    pieces = [{"start": starts_s[n], "rr_ms": list(rr_ms[n : n + 9])} for n in range(0, 400, 7)]
    for half in (pieces[1::2], pieces[::2]):
        assert post(other, half).status_code == 202
    inside = rr_ms[starts_s[1:] < T + 300]
    truth = {
        "heart_rate": 60_000 / inside.mean(),
        "sdnn": inside.std(ddof=1),
        "rmssd": np.sqrt(np.mean(np.diff(inside) ** 2)),
    }
    for metric, value in truth.items():
        assert strap.values(metric, window_s=300)[0] == (T, pytest.approx(value, abs=0.2))
        assert other.values(metric) == strap.values(metric)
    assert not strap.alarms() and not other.alarms() and not other.read("disagreements")


def test_a_status_gives_the_battery_and_the_call_button(api, strap):
    assert post(strap, {"start": time.time(), "battery_percent": 80, "button": True}).is_success
    assert api.ok("GET", f"/devices/{strap.id}")["battery_percent"] == 80
    assert [alarm["title"] for alarm in strap.alarms()] == ["Call button"]


def test_a_bad_piece_is_refused_naming_it_and_nothing_of_the_request_is_stored(api, strap):
    shirt = api.device()
    beats, ecg = {"start": T, "rr_ms": [800] * 30}, {"start": T, "ecg_mv": [0.1] * 1280}
    for device, bad, cause in [
        (strap, {"start": T}, "give one of"),
        (strap, beats | ecg, "give one of"),
        (strap, {"rr_ms": [800]}, "start"),
        (strap, beats | {"start": "2023-11-14T22:15:00"}, "timezone"),
        (strap, beats | {"start": T * 1000}, "milliseconds"),
        (strap, beats | {"start": time.time() + 400}, "in the future"),
        (strap, beats | {"start": "1969-01-01T00:00:00Z"}, "before 2000"),
        (strap, beats | {"rr_ms": []}, "rr_ms"),
        (strap, beats | {"rr_ms": [800, -5]}, "rr_ms.1"),
        (strap, beats | {"rr_ms": [0.8, 0.81]}, "seconds"),
        (strap, beats | {"rr": [800]}, "rr:"),
        (strap, ecg, "sends no ECG"),
        (shirt, beats, "sends no intervals"),
        (shirt, ecg | {"ecg_mv": [0, "1"]}, "ecg_mv.1"),
        (shirt, ecg | {"ecg_mv": [0, 0, 1200]}, "microvolts"),
    ]:
        answer = post(device, [beats if device is strap else ecg, bad])
        assert (answer.status_code, answer.json()["piece_index"]) == (422, 1), answer.text
        assert cause in answer.json()["detail"]
    for body in (b"", b"{", b"[]", b"7", b'{"start": 1700000000, "ecg_mv": [NaN]}'):
        assert post(shirt, body).status_code == 422
    assert post(shirt, b" " * (2**23 + 1)).status_code == 413
    assert post(strap, {"start": T, "rr_ms": [60_000] * 20_000}).status_code == 413
    assert not strap.values("heart_rate", window_s=10) and not shirt.read("windows")


def test_a_revoked_token_is_refused_whatever_it_sends(api, strap):
    assert post(strap, {"start": T, "rr_ms": [800]}).status_code == 202
    api.ok("DELETE", f"/devices/{strap.id}/token")
    for body in ({"start": T, "rr_ms": [800]}, {}):
        assert post(strap, body).status_code == 401


def test_each_kind_takes_only_its_own_frames(api, strap):
    intervals = frames.encode(Intervals(T * 10**6, (800_000,) * 30))
    assert strap.send(intervals, intervals) == {"accepted": 1, "duplicates": 1}
    assert "no waveform" in strap.post(*ecg_frames(T, plain_ecg(1))).json()["detail"]
    assert "sends no intervals" in api.device().post(intervals).json()["detail"]
    with_gain = {"patient_id": strap.patient_id, "kind": "heart-rate-strap", "counts_per_mv": 200}
    assert "no gain" in api.post("/devices", json=with_gain).json()["detail"]
