import time
from uuid import uuid4

import numpy as np

from tests.stack import ecg_frames, plain_ecg, seconds, summary
from tests.ward.test_board_and_events import ward


def test_discharge_waits_for_a_high_alarm_ends_the_rest_and_keeps_all_data(api):
    team, nurse = ward(api)
    shirt, now = api.device(api.patient(team_id=team)), int(time.time())
    path = f"/patients/{shirt.patient_id}"
    api.activate(
        {"name": "a", "when": {"heart_rate": {"gt": 99}}, "actions": ["alarm"], "priority": "high"},
        {"name": "b", "when": {"sdnn": {"gt": 9}}, "actions": ["alarm"], "priority": "low"},
    )
    shirt.send(summary(now - 300, 150))
    refused = nurse.post(f"{path}/discharge")
    assert (refused.status_code, "acknowledge" in refused.text) == (409, True)
    (high,) = nurse.items("/alarms", priority="high")
    nurse.ok("POST", f"/alarms/{high['id']}/acknowledge")

    assert nurse.ok("POST", f"{path}/discharge")["discharged_at"]
    assert nurse.items("/board") == nurse.items("/alarms", open=True) == []
    assert shirt.values("heart_rate") == [(now - 300, 150)]
    assert [each["id"] for each in nurse.items("/patients", discharged=True)] == [shirt.patient_id]
    assert nurse.post(f"{path}/standby").status_code == 409

    nurse.ok("POST", f"{path}/readmit")
    assert [(bed["id"], bed["devices"]) for bed in nurse.items("/board")] == [
        (shirt.patient_id, [])
    ]


def test_an_unassigned_shirt_that_sends_is_shown_loses_nothing_and_can_be_handed_on(api):
    team, nurse = ward(api)
    shirt = api.device(api.patient(team_id=team))
    nurse.ok("POST", f"/patients/{shirt.patient_id}/discharge")
    (spare,) = nurse.items("/devices", unassigned=True)
    now = int(time.time()) + 1
    shirt.send(summary(now, 80))

    (bed,) = nurse.items("/board")
    assert (bed["id"], bed["unknown_wearer"]) == (spare["patient_id"], True)
    assert bed["vitals"]["heart_rate"]["value"] == 80
    assert bed["last_wearer"]["id"] == shirt.patient_id
    api.ok("PATCH", f"/patients/{shirt.patient_id}", {"team_id": ward(api)[0]})
    assert nurse.items("/board")[0]["last_wearer"] is None
    api.ok("PATCH", f"/patients/{shirt.patient_id}", {"team_id": team})
    assert shirt.values("heart_rate") == []
    assert [each["id"] for each in nurse.items("/patients")] == [shirt.patient_id]

    path = f"/devices/{shirt.id}/hand-on"
    assert nurse.post(path, json={"patient_id": api.patient()}).status_code == 404
    assert not nurse.ok("POST", path, {"patient_id": shirt.patient_id})["unassigned"]
    assert [bed["id"] for bed in nurse.items("/board")] == [shirt.patient_id]


def test_standby_outlasts_the_last_beats_and_ends_when_heartbeats_return(api):
    shirt, start = api.device(), int(time.time()) // 10 * 10 - 200
    api.ok("POST", f"/patients/{shirt.patient_id}/standby", {"minutes": 20, "reason": "Shower"})
    api.stack.sql(
        "UPDATE standbys SET since = to_timestamp(%s) WHERE patient_id = %s",
        start,
        shirt.patient_id,
    )

    def standby():
        return api.items("/board", patient_id=shirt.patient_id)[0]["standby"]

    shirt.send(*ecg_frames(start, np.r_[plain_ecg(60), np.full(60 * 128, np.nan)]))
    assert standby()["reason"] == "Shower"
    assert seconds(standby()["until"]) > start + 1200
    shirt.send(*ecg_frames(start + 120, plain_ecg(50)))
    assert standby() is None


def test_a_likely_duplicate_is_named_to_those_who_may_see_them(api):
    (_, nurse), number = ward(api), uuid4().hex
    first = nurse.patient("Simulated Núñez", birth_date="1954-03-28", record_number=f"A-{number}")

    def whys(caller, **described):
        found = caller.items("/likely-duplicates", **described)
        return [each["why"] for each in found if each["patient"]["id"] == first]

    assert whys(nurse, record_number=f"a {number}") == ["the same record number"]
    assert whys(nurse, name="Other", birth_date="1954-03-28") == []
    assert whys(api.user(), record_number=f"A-{number}") == []
    second = nurse.ok("POST", "/patients", {"name": "nunez, simulated", "birth_date": "1954-03-28"})
    assert [each["why"] for each in second["likely_duplicates"]] == ["the same name and birth date"]
    assert nurse.ok("PATCH", f"/patients/{first}", {"birth_date": None})["birth_date"] is None
    assert nurse.post("/patients", json={"name": "S", "birth_date": "2999-01-01"}).is_client_error
