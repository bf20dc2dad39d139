import time

import pytest

from tests.notifications.telling import T, add_contact, add_team_contact, messages, new_team, paths
from tests.stack import eventually, seconds, summary


def test_an_alarm_escalates_until_someone_acknowledges_it(api, hook):
    ignored, heeded = api.device(), api.device()
    for name, shirt in (("ignored", ignored), ("heeded", heeded)):
        for step in (1, 2, 3):
            add_contact(shirt, f"{hook.url}/{name}{step}")
    heeded.send(summary(T, 170))
    api.ok("POST", f"/alarms/{heeded.alarms()[0]['id']}/acknowledge")
    told_by_then = len(messages(heeded))
    ignored.send(summary(T, 170))
    eventually(lambda: "/ignored3" in dict(hook.received))
    assert [p for p, _ in hook.received if "ignored" in p] == [
        "/ignored1",
        "/ignored2",
        "/ignored3",
    ]
    assert "nobody has acknowledged" in dict(hook.received)["/ignored2"]["message"]
    assert len(messages(heeded)) == told_by_then < 3


def test_a_return_notifies_again_unless_the_alarm_is_shelved(api, hook):
    shirt = api.device()
    add_contact(shirt, hook.url)
    for n, bpm in enumerate((170, 170, 75, 170)):
        shirt.send(summary(T + 300 * n, bpm))
    assert len(messages(shirt)) == 2
    api.ok("POST", f"/alarms/{shirt.alarms()[0]['id']}/shelve", {"minutes": 60})
    shirt.send(summary(T + 1200, 75), summary(T + 1500, 170))
    assert len(messages(shirt)) == 2
    eventually(lambda: len(hook.received) == 2)


@pytest.mark.slow
def test_an_alarm_that_keeps_returning_still_escalates(api, hook, graded):
    shirt = api.device()
    for step in (1, 2):
        add_contact(shirt, f"{hook.url}/{step}", f"Step {step}")
    # Each return comes well within the pause between steps, and they never stop.
    deadline, at = time.monotonic() + 30, T
    while "/2" not in paths(hook):
        assert time.monotonic() < deadline
        shirt.send(summary(at, 200))
        shirt.send(summary(at + 300, 75))
        at += 600
    assert paths(hook).count("/1") > 1


def test_an_answer_starts_escalation_afresh(api, hook, graded):
    shirt = api.device()
    for step in (1, 2):
        add_contact(shirt, f"{hook.url}/{step}", f"Step {step}")
    shirt.send(summary(T, 200))
    eventually(lambda: "/2" in paths(hook))
    api.ok("POST", f"/alarms/{shirt.alarms()[0]['id']}/acknowledge")
    shirt.send(summary(T + 900, 200))
    eventually(lambda: len(messages(shirt)) == 4)
    second, first = messages(shirt)[:2]
    assert (first["recipient"], second["recipient"]) == ("Step 1", "Step 2")
    assert seconds(second["created_at"]) - seconds(first["created_at"]) > 1


def test_whoever_becomes_a_contact_during_an_unanswered_alarm_is_told_once(api, hook, graded):
    team, next_team = new_team(api), new_team(api)
    shirt = api.device(api.patient(team_id=team))
    shirt.send(summary(T, 200))
    own = add_contact(shirt, f"{hook.url}/own")
    eventually(lambda: "/own" in paths(hook))
    add_team_contact(api, team, f"{hook.url}/team")
    eventually(lambda: "/team" in paths(hook))
    api.ok("PATCH", f"/contacts/{own['id']}", {"url": f"{hook.url}/corrected"})
    add_team_contact(api, next_team, f"{hook.url}/next-team")
    api.ok("PATCH", f"/patients/{shirt.patient_id}", {"team_id": next_team})
    eventually(lambda: len(hook.received) >= 4)
    assert sorted(paths(hook)) == ["/corrected", "/next-team", "/own", "/team"]
    assert len(messages(shirt)) == 4


def test_a_new_contact_is_not_told_of_what_was_answered(api, hook, graded):
    team = new_team(api)
    answered, waiting = (api.device(api.patient(team_id=team)) for _ in range(2))
    for shirt in (answered, waiting):
        shirt.send(summary(T, 200))
    api.ok("POST", f"/alarms/{answered.alarms()[0]['id']}/acknowledge")
    add_team_contact(api, team, hook.url)
    eventually(lambda: messages(waiting))
    assert not messages(answered)


def test_one_address_of_both_patient_and_team_gets_one_message(api, hook):
    team = new_team(api)
    shirt = api.device(api.patient(team_id=team))
    add_team_contact(api, team, hook.url)
    add_contact(shirt, hook.url)
    shirt.send(summary(T, 170))
    assert len(messages(shirt)) == 1
