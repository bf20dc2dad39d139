import time
from uuid import uuid4

import pytest

from tests.reports.signing import conclude, drafted, seen, signed
from tests.stack import ecg_frames, eventually, plain_ecg, seconds, stamp

T = 1_700_000_100


@pytest.fixture
def team(api):
    return api.ok("POST", "/teams", {"name": f"Team {uuid4()}"})["id"]


@pytest.fixture
def doctor(api, team):
    return api.user(team_ids=[team])


@pytest.fixture
def shirt(api, team):
    shirt = api.device(api.patient(team_id=team))
    shirt.send(*ecg_frames(T, plain_ecg(60)))
    return shirt


def call_a_beat_ventricular(api, shirt):
    own = f"/patients/{shirt.patient_id}"
    beat_s = (
        T
        + 20
        + api.ok("GET", f"{own}/signal", start=stamp(T + 20), end=stamp(T + 25))["beats_s"][1]
    )
    revision = api.ok("GET", f"{own}/review", start=stamp(T), end=stamp(T + 60))["revision"]
    correction = {"action": "relabel", "beats": [stamp(beat_s)], "label": "V"}
    api.ok("POST", f"{own}/corrections", correction | {"revision": revision})


def ventricular(api, report):
    return api.ok("GET", f"{report}/content")["holter"]["figures"]["ventricular"]["beats"]


def worklist(api):
    return [item["state"] for item in api.items("/worklist")]


def refusal(answer):
    return answer.status_code, answer.json()["detail"]


@pytest.mark.parametrize("change", ["correction", "late signal", "strip", "conclusion", "name"])
def test_what_changed_since_the_signer_looked_cannot_be_signed(api, doctor, shirt, change):
    report = drafted(doctor, shirt.patient_id, T, T + 120)
    conclude(doctor, report)
    looked_at = seen(doctor, report)
    {
        "correction": lambda: call_a_beat_ventricular(api, shirt),
        "late signal": lambda: shirt.send(*ecg_frames(T + 60, plain_ecg(30))),
        "strip": lambda: api.ok("POST", f"{report}/strips", {"start": stamp(T + 5)}),
        "conclusion": lambda: conclude(api, report, "Something else."),
        "name": lambda: api.ok("PATCH", f"/patients/{shirt.patient_id}", {"name": "Simulated B"}),
    }[change]()
    status, detail = refusal(doctor.post(f"{report}/sign", json=looked_at))
    assert status == 409 and "since you" in detail
    assert doctor.ok("POST", f"{report}/sign", seen(doctor, report))["state"] == "signed"


def test_signed_report_is_frozen_and_amended_by_a_new_version(api, doctor, shirt):
    first = signed(doctor, shirt.patient_id, T, T + 60)
    page = doctor.get(f"{first}/document").text
    assert f"Signed by {doctor.username}" in page and "No person has reviewed" not in page
    assert worklist(doctor) == []
    for method, path, body in (
        ("PATCH", first, {"conclusion": "Other", "revision": 1}),
        ("DELETE", first, None),
        ("POST", f"{first}/strips", {"start": stamp(T)}),
        ("DELETE", f"{first}/strips/typical", None),
        ("POST", f"{first}/sign", seen(doctor, first)),
        ("POST", first.rpartition("/")[0], {"start": stamp(T), "end": stamp(T + 60)}),
    ):
        status, detail = refusal(doctor.request(method, path, json=body))
        assert status == 409 and "amend" in detail

    call_a_beat_ventricular(doctor, shirt)
    assert (doctor.get(f"{first}/document").text, ventricular(doctor, first)) == (page, 0)
    assert doctor.ok("GET", first)["outdated"] and worklist(doctor) == ["outdated"]

    draft = doctor.ok("POST", f"{first}/amend", {"reason": "A missed beat"})
    second = f"/patients/{shirt.patient_id}/reports/{draft['id']}"
    assert (draft["version"], draft["conclusion"]) == (2, "Sinus rhythm.")
    assert doctor.post(f"{first}/amend", json={"reason": "Again"}).status_code == 409
    assert (doctor.ok("GET", first)["state"], worklist(doctor)) == ("signed", ["draft"])
    doctor.ok("POST", f"{second}/sign", seen(doctor, second))
    assert (ventricular(doctor, second), worklist(doctor)) == (1, [])
    amended = doctor.get(f"{second}/document").text
    assert f"1 correction by {doctor.username}" in amended and "1: A missed beat" in amended
    listed = doctor.items(f"/patients/{shirt.patient_id}/reports")
    assert [each["state"] for each in listed] == ["signed", "superseded"]
    assert doctor.get(f"{first}/document").text == page

    audited = {entry["action"] for entry in api.items("/audit", patient_id=shirt.patient_id)}
    assert {"read report", "drafted report", "signed report", "began amending report"} <= audited
    api.ok("DELETE", f"/patients/{shirt.patient_id}")
    assert not api.stack.sql("SELECT FROM reports WHERE patient_id = %s", shirt.patient_id)


def test_signing_needs_a_person_a_conclusion_data_and_a_finished_analysis(api, doctor, shirt):
    def attempt(who, report):
        return refusal(who.post(f"{report}/sign", json=seen(who, report)))

    report = drafted(doctor, shirt.patient_id, T, T + 60)
    assert attempt(doctor, report) == (422, "write a conclusion before signing")
    conclude(doctor, report)
    assert attempt(api, report)[0] == 403
    empty = drafted(doctor, shirt.patient_id, T - 7200, T - 3600)
    conclude(doctor, empty)
    assert "no data" in attempt(doctor, empty)[1]
    now_s = int(time.time())
    # A stream's first frame is settled at once, and those that follow wait for their minute's end.
    first, second = ecg_frames(now_s - 4, plain_ecg(4), frame_s=2)
    shirt.send(first)
    assert shirt.post(second).status_code == 202
    pending = "SELECT FROM due_minutes WHERE patient_id = %s"
    eventually(lambda: api.stack.sql(pending, shirt.patient_id))
    hold = "UPDATE due_minutes SET final_at = now() + interval '1 h' WHERE patient_id = %s"
    api.stack.sql(hold, shirt.patient_id)
    live = drafted(doctor, shirt.patient_id, now_s - 60, now_s)
    conclude(doctor, live)
    assert "Incomplete: the newest signal" in doctor.get(f"{live}/document").text
    assert "final analysis" in attempt(doctor, live)[1]


def test_a_period_has_one_draft_whose_conclusion_is_not_overwritten_unawares(api, doctor, shirt):
    report = drafted(doctor, shirt.patient_id, T, T + 60)
    assert drafted(api, shirt.patient_id, T, T + 60) == report
    conclude(doctor, report)
    status, detail = refusal(api.patch(report, json={"conclusion": "Mine", "revision": 0}))
    assert status == 409 and doctor.username in detail

    outsider, other = api.user(), api.patient()
    assert shirt.patient_id not in outsider.get("/worklist").text
    assert outsider.get(report).status_code == 404
    assert outsider.get(report.replace(shirt.patient_id, other)).status_code == 404
    doctor.ok("DELETE", report)
    assert worklist(doctor) == []


def test_strips_are_picked_removed_and_brought_back(doctor, shirt):
    report = drafted(doctor, shirt.patient_id, T, T + 600)

    def strips():
        return {each["id"]: each for each in doctor.ok("GET", f"{report}/content")["ecg_strips"]}

    strip = {"start": stamp(T + 12), "length_s": 14, "caption": "<b>Dizzy</b>"}
    doctor.ok("POST", f"{report}/strips", strip)
    (picked,) = doctor.ok("POST", f"{report}/strips", strip)["picked"]
    assert seconds(picked["start"]) == T + 12
    samples = strips()[picked["id"]]["leads"][0]["samples"]
    assert samples == pytest.approx(plain_ecg(60)[12 * 128 : 26 * 128], abs=0.003)
    assert "&lt;b&gt;Dizzy" in doctor.get(f"{report}/document").text

    for at_s, cause in ((T + 300, "no ECG is held"), (T + 900, "outside")):
        assert cause in refusal(doctor.post(f"{report}/strips", json={"start": stamp(at_s)}))[1]
    for strip_id in ("typical", picked["id"]):
        doctor.ok("DELETE", f"{report}/strips/{strip_id}")
        assert strip_id not in strips()
    assert doctor.delete(f"{report}/strips/vf").status_code == 404
    doctor.ok("DELETE", f"{report}/left-out")
    assert "typical" in strips()
