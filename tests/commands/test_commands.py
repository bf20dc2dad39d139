import json
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from select import select

import pytest

from tests.stack import ecg_frames, eventually, plain_ecg, stamp, summary

T = 1_700_000_100


def test_a_heart_rate_series_offered_as_an_ecg_is_refused_naming_the_sample_rate(api):
    answer = api.post("/devices", json={"patient_id": api.patient(), "sample_rate_hz": 2})
    assert (answer.status_code, "sample rate of 2 Hz" in answer.json()["detail"]) == (422, True)


@pytest.mark.parametrize("field", [{"kind": "hat"}, {"method": "guess"}, {"options": {"a": 1}}])
def test_an_unknown_kind_method_or_option_is_refused(api, field):
    answer = api.post("/devices", json={"patient_id": api.patient(), **field})
    assert (answer.status_code, next(iter(field)) in answer.json()["detail"]) == (422, True)


def test_waiting_polls_hold_no_connection_and_wake_for_a_command(api, stack):
    shirt = api.device()
    headers = {"Authorization": f"Bearer {shirt.token}"}
    with ExitStack() as opened:
        polls = [
            opened.enter_context(closing(HTTPConnection("127.0.0.1", stack.port, timeout=60)))
            for _ in range(40)  # More than the pool holds.
        ]
        for poll in polls:
            poll.request("GET", "/api/v1/device/commands?wait=100", headers=headers)
        # Requests take turns for a connection, so this one is answered after all of those began.
        assert shirt.commands() == []
        busy = "SELECT FROM pg_stat_activity WHERE state = 'idle in transaction'"
        eventually(lambda: not stack.sql(busy))
        answered, _, _ = select([poll.sock for poll in polls], [], [], 0)
        assert not answered
        shirt.send(summary(T, None))
        assert {len(json.load(poll.getresponse())["items"]) for poll in polls} == {1}


def test_a_command_stays_listed_until_declined_or_expired(api, stack):
    shirt = api.device()
    shirt.send(summary(T, None), summary(T + 300, None))
    first, second = shirt.commands()
    assert (first["type"], shirt.commands()) == ("send_raw", [first, second])
    path = f"/device/commands/{first['id']}/decline"
    assert api.device().request("POST", path).status_code == 404
    assert shirt.request("POST", path, json={"reason": "overwritten"}).status_code == 200
    stack.sql("UPDATE commands SET expires_at = now() WHERE id = %s", second["id"])
    assert shirt.commands() == []
    eventually(lambda: [r["state"] for r in shirt.read("raw-requests")] == ["declined", "expired"])


def test_a_clinician_asks_for_what_is_not_held(api):
    shirt, nurse = api.device(), api.user()
    path = f"/patients/{shirt.patient_id}/raw-requests"
    period = {"start": stamp(T), "end": stamp(T + 30)}
    (asked,) = nurse.ok("POST", path, period)["items"]
    assert [command["id"] for command in shirt.commands()] == [asked["id"]]
    shirt.send(*ecg_frames(T, plain_ecg(30)))
    assert [each["state"] for each in nurse.items(path)] == ["fulfilled"]
    assert nurse.ok("POST", path, period)["items"] == []


def test_a_switch_of_mode_reaches_the_node_with_its_next_frame(api):
    shirt = api.device()
    assert shirt.post(summary(T)).headers["x-mode"] == "power_saving"
    api.ok("PATCH", f"/devices/{shirt.id}", {"mode": "full"})
    assert shirt.post(summary(T)).headers["x-mode"] == "full"
