import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.notifications import cover
from tests.notifications.telling import (
    T,
    add_contact,
    add_team_contact,
    messages,
    new_team,
    paths,
    tried,
)
from tests.receivers import mailbox
from tests.stack import eventually, summary

LOGIN = ("ward@example.org", "p%41ss w&rd+?/#")


@pytest.fixture
def mail(api, stack):
    """The settings of a mail server that is running, and not yet set up."""
    with mailbox(LOGIN) as box:
        box.settings = {
            "host": "127.0.0.1",
            "port": box.port,
            "security": "none",
            "username": LOGIN[0],
            "password": LOGIN[1],
            "sender": "heartloom+ward@example.org",
        }
        yield box
    stack.sql("DELETE FROM mail_server")


def is_untold(stack, shirt):
    url = sa.make_url(stack.database_url).set(drivername="postgresql+psycopg")
    with Session(sa.create_engine(url, poolclass=sa.NullPool)) as db:
        return bool(cover.untold(db, [shirt.patient_id]))


def test_a_teams_contact_is_told_of_its_patients_and_seen_by_its_clinicians(api, hook):
    team = new_team(api)
    inside, outside = api.device(api.patient(team_id=team)), api.device()
    contact = add_team_contact(api, team, hook.url)
    for shirt in (inside, outside):
        shirt.send(summary(T, 170))
    assert (len(messages(inside)), len(messages(outside))) == (1, 0)
    assert inside.read("contacts") == []
    assert [each["id"] for each in inside.read("contacts", with_team=True)] == [contact["id"]]
    assert [each["id"] for each in api.user(team_ids=[team]).items("/team-contacts")] == [
        contact["id"]
    ]
    assert api.user().items("/team-contacts", team_id=team) == []
    path = f"/patients/{inside.patient_id}/contacts/{contact['id']}"
    assert api.delete(path).status_code == 404


def test_an_edit_keeps_what_it_leaves_out_and_is_audited(api, hook):
    shirt = api.device()
    contact = add_contact(shirt, f"{hook.url}/kept", role="nurse")
    changed = api.ok("PATCH", f"/contacts/{contact['id']}", {"name": "Night nurse", "step": 3})
    assert changed == contact | {"name": "Night nurse", "step": 3}
    assert tried(api, contact)["state"] == "sent"
    assert paths(hook) == ["/kept"]
    assert "no alarm" in hook.received[0][1]["title"]
    actions = {each["action"] for each in api.items("/audit", patient_id=shirt.patient_id)}
    assert {"added contact", "changed contact", "tested contact"} <= actions


def test_an_address_that_apprise_cannot_use_is_refused(api, hook):
    shirt = api.device()
    given = {"name": "N", "url": "nonsense"}
    for answer in (
        api.post(f"/patients/{shirt.patient_id}/contacts", json=given),
        api.patch(f"/contacts/{add_contact(shirt, hook.url)['id']}", json=given),
    ):
        assert (answer.status_code, "mailtos://" in answer.json()["detail"]) == (422, True)


def test_with_mail_set_up_once_a_plain_address_is_enough(api, mail):
    shirt, address = api.device(), "o'neil+night@example.org"
    early = api.post(f"/patients/{shirt.patient_id}/contacts", json={"name": "N", "url": address})
    assert (early.status_code, "mail server" in early.json()["detail"]) == (422, True)
    api.ok("PUT", "/mail-server", mail.settings)
    assert add_contact(shirt, address)["email"] == address
    shirt.send(summary(T, 170))
    eventually(lambda: mail.delivered_to == [address])
    assert mail.settings["sender"] in mail.received[0]["from"]
    assert LOGIN[1] not in str(api.ok("GET", "/notifications/setup"))
    assert api.delete("/mail-server").status_code == 409


def test_the_mail_password_is_kept_for_its_own_account_only(api, mail):
    api.ok("PUT", "/mail-server", mail.settings)
    contact = add_contact(api.device(), "nurse@example.org")
    unsaid = mail.settings | {"password": None}
    api.ok("PUT", "/mail-server", unsaid | {"sender": "other@example.org"})
    assert tried(api, contact)["state"] == "sent"
    assert api.put("/mail-server", json=unsaid | {"host": "localhost"}).status_code == 422
    api.ok("PUT", "/mail-server", mail.settings | {"password": "wrong"})
    assert tried(api, contact)["state"] == "failed"


def test_a_patient_with_no_working_contact_is_untold(api, stack, hook):
    team = new_team(api)
    shirt = api.device(api.patient(team_id=team))
    assert is_untold(stack, shirt)
    contact = add_team_contact(api, team, hook.url)
    assert not is_untold(stack, shirt)
    for hook.broken in (True, False):
        tried(api, contact)
        assert is_untold(stack, shirt) == hook.broken
