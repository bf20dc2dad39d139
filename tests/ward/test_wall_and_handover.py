import time

import numpy as np

from tests.stack import Api, ecg_frames, plain_ecg, seconds, summary
from tests.ward.test_board_and_events import events, ward


def test_a_display_gets_its_teams_traces_with_no_sample_lost_until_it_is_revoked(api):
    team, _ = ward(api)
    own, foreign = api.device(api.patient(team_id=team), mode="full"), api.device(mode="full")
    added = api.ok("POST", "/displays", {"label": "Corridor", "team_id": team})
    start_s, x = int(time.time()) - 20, plain_ecg(12)
    parts = ecg_frames(start_s, x, frame_s=4)
    own.send(parts[0])
    foreign.send(parts[0])

    counts, named = [], set()
    with Api(api.stack, added["token"]) as display, display.stream("GET", "/wall") as answer:
        for kind, data in events(answer.iter_lines()):
            if kind == "beds":
                named |= {bed["id"] for bed in data["items"]}
            elif kind == "traces":
                named |= set(data)
                assert data[own.patient_id]["follows"] == bool(counts)
                counts += [count for count in data[own.patient_id]["counts"] if count is not None]
                if len(counts) < len(x):
                    own.post(parts[len(counts) // 512])
                else:
                    api.ok("DELETE", f"/displays/{added['id']}")
    assert named == {own.patient_id}
    assert counts == np.round(x * 200).tolist()
    assert api.items("/audit", actor="(display) Corridor")[0]["action"] == "read wall"


def test_watching_live_tells_a_shirt_to_stream_and_stops_by_itself(api):
    shirt, now = api.device(), int(time.time())
    api.ok("POST", f"/patients/{shirt.patient_id}/watch-live")
    assert len(shirt.commands()) == 1
    assert shirt.post(summary(now - 900)).headers["X-Mode"] == "full"
    assert shirt.request("GET", "/device").json()["mode"] == "full"
    api.stack.sql("UPDATE devices SET live_until = now() WHERE id = %s", shirt.id)
    assert shirt.post(summary(now - 600)).headers["X-Mode"] == "power_saving"
    streaming = api.device(mode="full")
    assert api.post(f"/patients/{streaming.patient_id}/watch-live").status_code == 409


def test_handover_lists_alarms_notes_and_gaps_with_their_reasons(api):
    team, nurse = ward(api)
    shirt, now = api.device(api.patient(team_id=team)), int(time.time()) // 300 * 300
    api.patient("Simulated stranger")
    rates = {-12: 70, -11: 150, -10: 70, -9: None, -8: 70, -4: 70, -3: 70, -2: 70, -1: 70}
    shirt.send(*(summary(now + 300 * slot, bpm) for slot, bpm in rates.items()))
    nurse.ok("POST", f"/patients/{shirt.patient_id}/notes", {"text": "Slept well"})

    (patient,) = nurse.ok("GET", "/handover", hours=12)["patients"]
    assert [seconds(alarm["onset"]) for alarm in patient["alarms"]] == [now - 3300]
    assert [note["text"] for note in patient["notes"]] == ["Slept well"]
    spans = [(seconds(gap["start"]) - now, seconds(gap["end"]) - now) for gap in patient["gaps"]]
    assert spans == [(-2700, -2400), (-2100, -1200)]
    assert "no intervals" in patient["gaps"][0]["why"]
    assert patient["gaps"][1]["why"] == "nothing was received"


def test_handover_lists_a_late_alarm_of_a_patient_who_left_before_the_shift(api):
    team, nurse = ward(api)
    shirt = api.device(api.patient(team_id=team))
    nurse.ok("POST", f"/patients/{shirt.patient_id}/discharge")
    earlier = "UPDATE patients SET discharged_at = now() - interval '9 hours' WHERE id = %s"
    api.stack.sql(earlier, shirt.patient_id)
    shirt.send(summary(int(time.time()) - 10 * 3600, 150))
    listed = {each["id"]: each for each in nurse.ok("GET", "/handover")["patients"]}
    assert (len(listed[shirt.patient_id]["alarms"]), listed[shirt.patient_id]["gaps"]) == (1, [])


def test_words_in_place_of_a_rate_age_and_agree_with_an_active_arrest(api):
    shirt, start_s = api.device(mode="full"), int(time.time()) // 10 * 10 - 200
    # The last whole window has a rate; the alarm comes from the part of one after it.
    shirt.send(*ecg_frames(start_s, plain_ecg(69, quiet=(61, 99))))
    (bed,) = api.items("/board", patient_id=shirt.patient_id)
    assert bed["alarms"][0]["active"]
    assert (bed["reason"], bed["rhythm"]) == ("asystole", None)
    assert seconds(bed["no_rate"]["stale_at"]) == start_s + 70 + 60


def test_identity_reaches_the_report_and_fhir(api):
    given = {"record_number": "S-17", "birth_date": "1954-03-28", "indication": "Syncope"}
    patient_id = api.patient(**given, pacemaker=True)
    day = {"start": "2024-01-01T00:00:00Z", "end": "2024-01-02T00:00:00Z"}
    report = api.ok("GET", f"/patients/{patient_id}/report", **day)
    assert (given | {"pacemaker": True}).items() <= report["patient"].items()
    found = api.ok("GET", f"{api.stack.url}/fhir/Patient/{patient_id}")
    assert (found["identifier"][0]["value"], found["birthDate"]) == ("S-17", "1954-03-28")
    assert found["extension"] == [
        {"url": "urn:heartloom:indication", "valueString": "Syncope"},
        {"url": "urn:heartloom:pacemaker", "valueBoolean": True},
    ]
