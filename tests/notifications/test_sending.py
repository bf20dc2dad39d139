import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.notifications.delivery import Attempt
from app.notifications.models import Contact, Notification
from app.notifications.sending import SENDERS_FOR_A_SERVER
from app.protocol import frames
from tests.notifications.telling import T, add_contact, messages, paths, tried
from tests.receivers import hung_server, mailbox, webhook
from tests.stack import eventually, summary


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


def test_retries_end_once_the_alarm_is_answered(api, hook):
    shirt, hook.broken = api.device(), True
    add_contact(shirt, hook.url)
    shirt.send(summary(T, 170))
    eventually(lambda: messages(shirt)[0]["error"])
    api.ok("POST", f"/alarms/{shirt.alarms()[0]['id']}/acknowledge")
    eventually(lambda: messages(shirt)[0]["state"] == "cancelled")
    assert messages(shirt)[0]["error"] == "the server answered 500"


def test_a_server_that_comes_back_gets_only_the_newest_word(api, hook):
    shirt, hook.broken = api.device(), True
    add_contact(shirt, hook.url)
    shirt.send(summary(T, 170))
    eventually(lambda: messages(shirt)[0]["error"])
    shirt.send(summary(T + 300, 75))
    shirt.send(summary(T + 600, 170))
    hook.broken = False
    eventually(lambda: [each["state"] for each in messages(shirt)] == ["sent", "cancelled"])


@pytest.mark.parametrize("status", [302, 307])
def test_a_redirect_to_a_sign_in_page_is_not_sent(api, hook, status):
    hook.redirects["/hook"] = (status, "/sign-in?next=/hook")
    latest = tried(api, add_contact(api.device(), f"{hook.url}/hook"))
    assert (latest["state"], "redirected" in latest["error"]) == ("failed", True)
    assert not hook.received + hook.fetched


def test_a_webhook_that_has_moved_or_is_known_to_redirect_still_works(api, hook):
    with webhook() as moved:
        hook.redirects["/old"] = (308, f"http://127.0.0.1:{moved.port}/old")
        hook.redirects["/script"] = (302, "/result")
        for path in ("/old", "/script?redirect=yes"):
            assert tried(api, add_contact(api.device(), hook.url + path))["state"] == "sent"
        assert paths(moved) == ["/old"]


def test_an_address_cannot_turn_its_failure_into_success(api, hook):
    hook.broken = True
    assert tried(api, add_contact(api.device(), f"{hook.url}?optional=yes"))["state"] == "failed"


def test_each_recipient_is_retried_alone(api):
    shirt = api.device()
    with mailbox() as box:
        box.unknown = {"typo@example.org"}
        add_contact(shirt, f"{box.url},typo@example.org&cc=copy@example.org")
        shirt.send(summary(T, 170))
        eventually(lambda: messages(shirt)[0]["attempts"] >= 2)
        assert messages(shirt)[0]["error"].startswith("typo@example.org: ")
        box.unknown = set()
        eventually(lambda: messages(shirt)[0]["state"] == "sent")
    assert box.delivered_to == ["nurse@example.org", "copy@example.org", "typo@example.org"]


@pytest.mark.slow
def test_a_webhook_that_takes_five_seconds_gets_it_once(api, hook):
    shirt, hook.delay_s = api.device(), 5
    add_contact(shirt, hook.url)
    shirt.send(summary(T, 170))
    eventually(lambda: messages(shirt)[0]["state"] == "sent")
    assert (len(hook.received), messages(shirt)[0]["attempts"]) == (1, 1)


def test_a_hung_mail_server_holds_up_nobody_else(api, hook, graded):
    busy, other, arrested = api.device(), api.device(), api.device()
    with hung_server() as hung:
        for n in range(40):
            add_contact(busy, f"{hung.url}&to=nurse{n}@example.org", step=1)
        add_contact(other, f"{hook.url}/medium")
        add_contact(arrested, f"{hook.url}/high", step=1)
        add_contact(arrested, f"{hung.url}&to=doctor@example.org", step=1)
        busy.send(summary(T, 130))
        eventually(lambda: len(hung.held) == SENDERS_FOR_A_SERVER)
        other.send(summary(T, 130))
        arrested.send(summary(T, 200))
        eventually(lambda: len(hook.received) == 2 and len(hung.held) == SENDERS_FOR_A_SERVER + 1)
        assert not any(each["error"] for each in messages(busy)), "they waited for a time-out"
        for shirt in (busy, arrested):
            api.ok("DELETE", f"/patients/{shirt.patient_id}")


def test_no_number_of_hung_attempts_makes_another_wait(hook):
    def attempt(url):
        message = Notification(title="VF", body="VF", link="", priority="high", accepted=[])
        return Attempt(message, Contact(url=url, short=False), None)

    many = 40  # More than any of Python's default thread pools holds.
    with ThreadPoolExecutor(many) as pool, hung_server() as hung:
        waiting = [pool.submit(attempt(f"{hung.url}&to=a@example.org").run) for _ in range(many)]
        eventually(lambda: len(hung.held) == many, 25)
        attempt(hook.url).run()
        assert (len(hook.received), any(each.done() for each in waiting)) == (1, False)


def test_a_contact_or_patient_can_go_while_their_mail_hangs(api, stack):
    kept, erased = api.device(), api.device()
    with hung_server() as hung:
        contact = add_contact(kept, hung.url)
        add_contact(erased, hung.url)
        for shirt in (kept, erased):
            shirt.send(summary(T, 170))
        eventually(lambda: len(hung.held) == 2)
        api.ok("DELETE", f"/patients/{kept.patient_id}/contacts/{contact['id']}")
        api.ok("DELETE", f"/patients/{erased.patient_id}")
        kept.send(summary(T + 300, 75))
        for connection in hung.held:
            # Both senders are still waiting: a closed connection would read as empty.
            with pytest.raises(BlockingIOError):
                connection.recv(1, socket.MSG_DONTWAIT)
    assert [each["state"] for each in messages(kept)] == ["cancelled"]
