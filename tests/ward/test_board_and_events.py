import json
import time

from tests.stack import seconds, summary


def ward(api):
    """A team of its own, and a clinician in it."""
    team = api.ok("POST", "/teams", {"name": f"Team {time.time_ns()}"})["id"]
    return team, api.user(team_ids=[team])


def events(lines):
    kind = None
    for line in lines:
        if line.startswith("event: "):
            kind = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield kind, json.loads(line.removeprefix("data: "))


def test_the_board_orders_by_urgency_and_dates_every_value(api):
    team, nurse = ward(api)
    now = int(time.time())
    calm, seen, unseen = (api.device(api.patient(f"Simulated {n}", team_id=team)) for n in "abc")
    calm.send(summary(now - 3600, 60), summary(now - 300, None))
    seen.send(summary(now - 300, 170))
    unseen.send(summary(now - 300, 170))
    nurse.ok("POST", f"/alarms/{seen.alarms()[0]['id']}/acknowledge")

    board = nurse.items("/board", limit=2)
    assert [bed["id"] for bed in board] == [each.patient_id for each in (unseen, seen, calm)]
    fresh, old = (bed["vitals"]["heart_rate"] for bed in (board[0], board[2]))
    assert (old["value"], seconds(old["time"])) == (60, now - 3300)
    assert seconds(old["stale_at"]) < now < seconds(fresh["stale_at"])
    assert "no intervals" in board[2]["reason"]
    assert [rate for rate in board[2]["trend"] if rate] == [60]
    assert [bed["id"] for bed in nurse.items("/board", q="ATED B")] == [seen.patient_id]


def test_live_events_name_only_own_patients_and_end_with_the_callers_rights(api):
    team, nurse = ward(api)
    own, foreign = api.device(api.patient(team_id=team)), api.device()
    with nurse.stream("GET", "/events") as answer:
        received = events(answer.iter_lines())
        assert next(received)[0] == "status"
        foreign.send(summary(1_700_000_000, 170))
        own.send(summary(1_700_000_000, 170))
        seen = []
        for event in received:
            seen.append(event)
            if event[0] == "alarm":
                api.ok("PATCH", f"/users/{nurse.user_id}", {"disabled": True})
            assert len(seen) < 20
    assert ("alarm", {"patient_ids": [own.patient_id]}) in seen
    assert foreign.patient_id not in str(seen)


def test_a_clinicians_new_patient_joins_their_team_and_anyone_elses_the_default(api):
    team, nurse = ward(api)
    (default,) = [each["id"] for each in api.items("/teams") if each["is_default"]]
    assert nurse.ok("GET", f"/patients/{nurse.patient()}")["team_id"] == team
    assert api.ok("GET", f"/patients/{api.patient()}")["team_id"] == default
    assert nurse.post("/patients", json={"name": "S", "team_id": default}).status_code == 404
    assert [api.delete(f"/teams/{each}").status_code for each in (team, default)] == [409, 409]
