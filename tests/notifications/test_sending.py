import pytest

from app.protocol import frames
from tests.receivers import mailbox, webhook
from tests.stack import eventually, summary

T = 1_700_000_000


@pytest.fixture
def hook():
    with webhook() as running:
        yield running


def add_contact(shirt, url, name="Nurse", **fields):
    path = f"/patients/{shirt.patient_id}/contacts"
    return shirt.api.ok("POST", path, {"name": name, "url": url, **fields})


def messages(shirt):
    return shirt.api.items("/notifications", alarm_id=shirt.alarms()[0]["id"])


def test_co_worker_and_supervisor_learn_who_why_and_where(api, hook):
    shirt = api.device(api.patient("Simulated worker"))
    for role in ("co-worker", "supervisor"):
        add_contact(shirt, f"{hook.url}/{role}", role, step=1)
    add_contact(shirt, f"{hook.url}/director", step=1, min_priority="high")
    shirt.send(frames.encode(frames.Status(T, 80, latitude=54.9, longitude=23.95)), summary(T, 170))
    eventually(lambda: len(hook.received) == 2)
    assert {path for path, _ in hook.received} == {"/co-worker", "/supervisor"}
    for fact in ("Simulated worker", "Heart rate: 170", "54.90000, 23.95000"):
        assert fact in hook.received[0][1]["message"]
    assert len(messages(shirt)) == 2


def test_a_name_stays_text_in_an_email(api):
    shirt = api.device(api.patient("<b>Simulated</b> Bcc: x@example.org"))
    with mailbox() as box:
        add_contact(shirt, box.url)
        shirt.send(summary(T, 170))
        (mail,) = eventually(lambda: box.received)
    assert "<b>Simulated</b>" in mail["subject"]
    assert mail["bcc"] is None
    assert [part.get_content_type() for part in mail.walk()] == ["text/plain"]
    assert api.post("/patients", json={"name": "A\r\nBcc: x@example.org"}).status_code == 422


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


def test_a_failure_is_visible_and_is_retried(api, hook):
    shirt, hook.broken = api.device(), True
    contact = add_contact(shirt, f"{hook.url}/secret")
    shirt.send(summary(T, 170))
    eventually(lambda: messages(shirt)[0]["error"])
    assert api.ok("GET", "/status")["failing_notifications"] >= 1
    assert "secret" not in str([contact, messages(shirt)])
    hook.broken = False
    eventually(lambda: messages(shirt)[0]["state"] == "sent")
    history = api.items(f"/alarms/{shirt.alarms()[0]['id']}/history")
    assert [event["kind"] for event in history] == ["raised", "notification failed", "notified"]
    assert len(hook.received) == 1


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


def test_an_address_that_apprise_cannot_use_is_refused(api):
    answer = api.post(f"/patients/{api.patient()}/contacts", json={"name": "N", "url": "nonsense"})
    assert (answer.status_code, "mailtos://" in answer.json()["detail"]) == (422, True)
