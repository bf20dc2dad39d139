import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.notifications import addresses, links, wording
from app.runtime.settings import Settings
from tests.notifications.telling import T, add_contact, messages
from tests.stack import ecg_frames, eventually, plain_ecg, summary

LINK = "https://heartloom.example.org/alarms/00000000-0000-0000-0000-000000000000"


def test_a_message_links_to_the_servers_own_address_whatever_a_request_says(api, stack, hook):
    shirt = api.device()
    add_contact(shirt, hook.url)
    claims = {"Host": "elsewhere.invalid", "X-Forwarded-Host": "elsewhere.invalid"}
    kind = {"Content-Type": "application/octet-stream"}
    assert shirt.request("POST", "/ingest", claims | kind, content=summary(T, 170)).is_success
    ((_, message),) = eventually(lambda: hook.received)
    assert message["message"].endswith(f"\n{stack.url}/alarms/{shirt.alarms()[0]['id']}")
    assert "HEARTLOOM_PUBLIC_URL" in api.ok("GET", "/notifications/setup")["links_warning"]


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("https://ward.example.org/", None),
        ("http://ward.example.org", "plain HTTP"),
        ("https://[::1]:8000", "only on the server"),
        ("ward.example.org", "no web address"),
    ],
)
def test_the_page_says_why_a_link_would_not_open_on_a_phone(monkeypatch, address, words):
    monkeypatch.setattr(links, "settings", lambda: Settings(public_url=address))
    assert words in links.warning() if words else links.warning() is None


def test_an_asystole_is_told_with_its_true_length_in_full_and_in_short(api, hook):
    shirt = api.device(api.patient("Simulated Ada", place="Bed 4"))
    add_contact(shirt, f"{hook.url}/full", step=1, min_priority="high")
    add_contact(shirt, f"{hook.url}/short", step=1, min_priority="high", short=True)
    shirt.send(*ecg_frames(T - T % 60, plain_ecg(60, quiet=(20, 34))))
    eventually(lambda: len(hook.received) == 2)
    (alarm,) = (each for each in shirt.alarms() if each["pattern"] == "asystole")
    assert 14 < alarm["event_s"] < 16
    full, short = (dict(hook.received)[path]["message"] for path in ("/full", "/short"))
    assert alarm["in_words"] in full
    assert len(short) <= 160
    for fact in ("HIGH Asystole", "Bed 4, Simulated Ada", alarm["in_words"], alarm["id"]):
        assert fact in short


def test_one_event_is_one_message_led_by_the_worst_and_a_worse_rhythm_calls_again(api, hook):
    api.activate(
        *(
            {"name": name, "when": {"heart_rate": {"gte": bpm}}, "actions": ["alarm"]}
            | {"priority": priority}
            for name, bpm, priority in (("fast", 120, "medium"), ("faster", 190, "high"))
        )
    )
    at_once, worsening = api.device(), api.device()
    add_contact(at_once, f"{hook.url}/at-once")
    add_contact(worsening, f"{hook.url}/worsening")
    at_once.send(summary(T, 200))
    worsening.send(summary(T, 130))
    worsening.send(summary(T + 300, 200))
    eventually(lambda: len(hook.received) >= 3)
    assert len(at_once.alarms()) == 2
    assert [each["title"].split()[0] for each in messages(at_once)] == ["High"]
    assert "With it: " in dict(hook.received)["/at-once"]["message"]
    assert [each["title"].split()[0] for each in messages(worsening)] == ["High", "Medium"]


@given(st.text("ab .", max_size=120), st.integers(20, 300))
def test_a_short_form_fits_and_never_cuts_a_link_or_a_figure(facts, room):
    short = wording.short_form(f"HIGH {facts}\n3 min 20 s", LINK, room)
    assert short.startswith("HIGH")
    assert len(short) <= room
    assert ("http" in short) == (LINK in short)
    assert ("3 min" in short) == ("3 min 20 s" in short)
    assert LINK in short or room < 140


def test_a_text_service_is_split_by_number_and_shares_one_server():
    twilio = f"twilio://AC{'a' * 32}:{'b' * 32}@1555123000{{}}/15551230001/15551230002"
    recipients = addresses.recipients(twilio.format(0), None)
    assert [len(each.service.targets) for each in recipients] == [1, 1]
    assert addresses.server(twilio.format(0), None) == addresses.server(twilio.format(9), None)
