"""Contacts and their messages, as an admin sees them."""

from uuid import uuid4

from tests.stack import eventually

T = 1_700_000_000


def new_team(api):
    return api.ok("POST", "/teams", {"name": f"Team {uuid4()}"})["id"]


def add_contact(shirt, url, name="Nurse", **fields):
    path = f"/patients/{shirt.patient_id}/contacts"
    return shirt.api.ok("POST", path, {"name": name, "url": url, **fields})


def add_team_contact(api, team, url, name="Charge nurse", **fields):
    return api.ok("POST", f"/teams/{team}/contacts", {"name": name, "url": url, **fields})


def messages(shirt):
    """Of all the patient's alarms, newest first."""
    found = [
        message
        for alarm in shirt.alarms()
        for message in shirt.api.items("/notifications", alarm_id=alarm["id"])
    ]
    return sorted(found, key=lambda message: message["created_at"], reverse=True)


def paths(hook):
    return [path for path, _ in hook.received]


def tried(api, contact):
    """Presses the test button, and gives what came of it."""
    path = f"/contacts/{contact['id']}"
    api.ok("POST", f"{path}/test")
    eventually(lambda: api.ok("GET", path)["latest"]["state"] != "pending")
    return api.ok("GET", path)["latest"]
