"""Patients, teams, devices, users, the audit log and the system page."""

import json
import re
import time
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from app.signals.pvdf._templates import shipped
from tests.receivers import webhook
from tests.stack import PASSWORD, Api, Device, eventually, summary

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def name():
    return f"Simulated {MARKUP} {uuid4().hex[:8]}"


def row(page, text):
    return page.get_by_role("row").filter(has_text=text)


def act(within, label):
    """Presses a row's button, and gives the dialog that it opens."""
    within.get_by_role("button", name=label, exact=True).click()
    dialog = getattr(within, "page", within).get_by_role("dialog")
    expect(dialog).to_be_visible()
    return dialog


def finish(visitor, label):
    visitor.press(label)
    expect(visitor.page.get_by_role("dialog")).to_have_count(0)


def take_token(visitor):
    token = visitor.page.get_by_label("Token", exact=True).input_value()
    finish(visitor, "Close")
    eventually(lambda: token not in visitor.page.content())
    return token


def pick(dialog, name):
    dialog.get_by_label("Find a patient").fill(name)
    expect(dialog.locator("[name=patient_id] option:checked")).to_contain_text(name)


def test_patient_joins_a_new_team_and_is_erased_only_by_typing_their_name(admin, api, name):
    team = f"A team {name}"
    page = admin.open("/admin/patients")
    expect(page.locator("#list .empty", has_text="Loading")).to_have_count(0)
    act(page, "Add team").get_by_label("Name").fill(team)
    finish(admin, "Save")
    dialog = act(page, "Add patient")
    dialog.get_by_label("Name").fill(name)
    dialog.get_by_label("Care team").select_option(label=team)
    finish(admin, "Save")
    expect(row(page, name)).to_contain_text(team)
    admin.check_accessibility()

    admin.expect_errors("status of 409")
    listed = page.get_by_role("listitem").filter(has_text=team)
    dialog = act(listed, "Remove")
    admin.press("Remove")
    expect(dialog).to_contain_text("The team still has patients")
    finish(admin, "Cancel")

    dialog = act(row(page, name), "Erase")
    dialog.get_by_label("Type the patient's name").fill("Simulated")
    admin.press("Erase for good")
    expect(dialog).to_contain_text("Nothing was erased")
    assert api.items("/patients", q=name)
    dialog.get_by_label("Type the patient's name").fill(name)
    finish(admin, "Erase for good")
    expect(row(page, name)).to_have_count(0)
    assert not api.items("/patients", q=name)
    act(listed, "Remove")
    finish(admin, "Remove")
    expect(listed).to_have_count(0)


def test_click_outlives_a_redraw_of_the_list_and_acts_on_the_newest_row(admin, api, name):
    patient = api.patient(name, place="Bed 1")
    page = admin.open(f"/admin/patients?q={name[-8:]}")
    row(page, name).get_by_role("button", name="Edit").hover()
    page.mouse.down()
    api.ok("PATCH", f"/patients/{patient}", {"place": "Bed 2"})
    page.locator("#q").dispatch_event("input")
    expect(row(page, name)).to_contain_text("Bed 2")
    page.mouse.up()
    expect(page.get_by_role("dialog").get_by_label("Place")).to_have_value("Bed 2")


def test_long_list_is_paged_and_searched_and_keeps_its_filter_in_the_address(admin, stack, team):
    stack.sql(
        """INSERT INTO patients (id, name, place, simulated, team_id, created_at)
        SELECT gen_random_uuid(), 'Simulated ' || to_char(n, 'FM000'), 'Bed ' || n, true, %s, now()
        FROM generate_series(1, 120) n""",
        team,
    )
    page = admin.open(f"/admin/patients?team_id={team}")
    names = page.locator("#list a.name")
    for first, count in ((1, 50), (51, 50), (101, 20)):
        expect(names).to_have_text([f"Simulated {n:03}" for n in range(first, first + count)])
        if count == 50:
            page.locator("#list").get_by_role("button", name="Next").click()
    page.get_by_label("Search patients").fill("bed 77")
    expect(names).to_have_text(["Simulated 077"])
    page.reload()
    expect(names).to_have_text(["Simulated 077"])
    stack.sql("DELETE FROM patients WHERE team_id = %s", team)


def test_device_is_enrolled_switched_reassigned_rotated_and_revoked(admin, api, name):
    first, second = api.patient(f"{name} one"), api.patient(f"{name} two")
    page = admin.open("/admin/devices")
    expect(page.locator("#list .empty", has_text="Loading")).to_have_count(0)
    dialog = act(page, "Enrol device")
    pick(dialog, f"{name} one")
    dialog.get_by_label("Sample rate").fill("250")
    admin.check_accessibility()
    admin.press("Enrol")
    token = take_token(admin)
    (enrolled,) = api.items("/devices", patient_id=first)
    assert enrolled["sample_rate_hz"] == 250
    shirt = Device(api, enrolled["id"], token, first)
    shirt.send(summary(int(time.time()) - 400))

    page.get_by_label("Search devices").fill(name)
    expect(page.locator("#list tbody tr")).to_have_count(1)
    # 32 bytes in place of 300 s at 250 Hz, at a byte and a half for each sample.
    expect(row(page, name)).to_contain_text("99.9 % saved of 113 kB")
    dialog = act(row(page, name), "Settings")
    dialog.get_by_label("Mode").select_option("full")
    dialog.get_by_label("Method").select_option("mwqrs")
    finish(admin, "Save")
    expect(row(page, name)).to_contain_text("Method mwqrs")
    assert shirt.request("GET", "/device").json()["mode"] == "full"

    pick(act(row(page, name), "Reassign"), f"{name} two")
    finish(admin, "Reassign")
    expect(row(page, f"{name} two")).to_be_visible()
    assert api.ok("GET", f"/devices/{shirt.id}")["patient_id"] == second

    act(row(page, name), "New token")
    admin.press("Issue token")
    renewed = Device(api, shirt.id, take_token(admin), second)
    assert [each.request("GET", "/device").status_code for each in (shirt, renewed)] == [401, 200]
    act(row(page, name), "Revoke")
    finish(admin, "Revoke")
    expect(row(page, name)).to_contain_text("Revoked")
    assert renewed.request("GET", "/device").status_code == 401


def test_each_kinds_options_are_set_in_the_form(admin, api, name):
    patient_id = api.patient(name)
    kinds = ("mattress", "piezo-array", "pvdf")
    mattress, piezo, pvdf = (api.device(patient_id, kind=k, label=f"My {k}") for k in kinds)
    api.ok("PATCH", f"/devices/{piezo.id}", {"options": {"theta_deg": 10, "alpha_deg": 5}})
    page = admin.open(f"/admin/devices?patient_id={patient_id}")

    dialog = act(row(page, "My mattress"), "Settings")
    dialog.get_by_label("Signal for each rate").select_option("60")
    dialog.get_by_label("Wavelet").select_option("db6")
    dialog.get_by_label("Empty below").fill("2.5")
    finish(admin, "Save")
    dialog = act(row(page, "My piezo-array"), "Settings")
    dialog.get_by_label("Transducer spacing").fill("35")
    dialog.get_by_label("Beam angle α").fill("")
    finish(admin, "Save")
    dialog = act(row(page, "My pvdf"), "Settings")
    trained = {"templates": shipped().to_json()}
    file = {"name": "mine.json", "mimeType": "application/json"}
    dialog.get_by_label("Own templates").set_input_files(file | {"buffer": b"not JSON"})
    admin.press("Save")
    expect(dialog).to_contain_text("mine.json holds no templates")
    dialog.get_by_label("Own templates").set_input_files(
        file | {"buffer": json.dumps(trained).encode()}
    )
    finish(admin, "Save")

    assert [api.ok("GET", f"/devices/{d.id}")["options"] for d in (mattress, piezo, pvdf)] == [
        {"window_s": 60, "wavelet": "db6", "empty_bed_mv2": 2.5},
        {"spacing_mm": 35, "theta_deg": 10},
        trained,
    ]


def test_user_is_added_given_a_team_a_password_and_a_token_and_disabled(admin, api, stack, team):
    username = f"nurse-{uuid4().hex[:8]}"
    patient_id = api.patient(team_id=team)
    page = admin.open(f"/admin/users?q={username}")
    expect(page.locator("#list")).to_contain_text("Nothing matches")
    dialog = act(page, "Add user")
    dialog.get_by_label("Username").fill(username)
    dialog.get_by_label("Password").fill("the first password")
    finish(admin, "Save")
    user = row(page.locator("#list"), username)
    expect(user).to_contain_text("Default team")

    dialog = act(page, "Issue token")
    dialog.get_by_label("Label").fill(MARKUP)
    dialog.get_by_label("User").select_option(label=f"{username} (clinician)")
    admin.press("Issue")
    script = Api(stack, take_token(admin))
    expect(page.locator("#tokens")).to_contain_text(MARKUP)
    assert script.get(f"/patients/{patient_id}").status_code == 404
    act(user, "Edit").locator(f"[value='{team}']").check()
    admin.check_accessibility()
    finish(admin, "Save")
    assert script.get(f"/patients/{patient_id}").status_code == 200

    act(user, "Set password").get_by_label("New password").fill(PASSWORD)
    finish(admin, "Save")
    assert Api(stack, None).ok("POST", "/sign-in", {"username": username, "password": PASSWORD})
    act(row(page, MARKUP), "Revoke")
    finish(admin, "Revoke")
    assert script.get("/me").status_code == 401
    act(user, "Disable")
    finish(admin, "Disable")
    expect(user.get_by_role("button", name="Enable")).to_be_visible()
    assert next(u for u in api.items("/users") if u["username"] == username)["disabled"]


def test_audit_log_is_filtered_by_patient_user_action_and_time(admin, api, name):
    patient_id, nurse = api.patient(name), api.user()
    nurse.ok("GET", f"/patients/{patient_id}")
    nurse.ok("POST", f"/patients/{patient_id}/notes", {"text": "Simulated"})
    page = admin.open("/admin/audit")
    actions = page.locator("#list td:nth-child(3)")
    pick(act(page, "Any patient…"), name)
    finish(admin, "Show")
    expect(actions).to_have_text(["Added note", "Read patient", "Added patient"])
    admin.check_accessibility()
    page.get_by_label("User").select_option(nurse.username)
    expect(actions).to_have_text(["Added note", "Read patient"])
    page.get_by_label("Kind of entry").select_option(label="Changes only")
    expect(actions).to_have_text(["Added note"])
    page.get_by_label("to", exact=True).fill("2020-01-01T00:00")
    expect(page.locator("#list")).to_contain_text("Nothing matches")

    api.ok("DELETE", f"/patients/{patient_id}")
    admin.open(f"/admin/audit?patient_id={patient_id}&action=erased")
    expect(actions).to_have_text(["Erased patient"])
    assert name[-8:] not in page.content()


@pytest.fixture
def broken_url():
    with webhook() as hook:
        hook.broken = True
        yield hook.url


def test_set_aside_frame_is_retried_and_a_failing_notification_is_shown(
    admin, api, stack, name, broken_url
):
    shirt = api.device(api.patient(name))
    start_s = int(time.time()) - 400
    api.ok("POST", f"/patients/{shirt.patient_id}/contacts", {"name": "Nurse", "url": broken_url})
    stack.sql(
        "INSERT INTO set_aside (device_id, received_at, frame, error) VALUES (%s, now(), %s, %s)",
        *(shirt.id, summary(start_s, 150), f"ValueError: {MARKUP}"),
    )
    page = admin.open("/admin/system")
    expect(page.locator("#workers").get_by_text("Running")).to_have_count(3)
    frame = row(page.locator("#set-aside"), name)
    expect(frame).to_contain_text(f"ValueError: {MARKUP}")
    frame.get_by_role("button", name="Retry").click()
    expect(frame).to_have_count(0)
    assert eventually(lambda: shirt.values("heart_rate")) == [(start_s, 150)]
    expect(row(page.locator("#notifications"), name)).to_contain_text(
        re.compile("Trying again|Given up")
    )
    admin.check_accessibility()
    api.ok("DELETE", f"/patients/{shirt.patient_id}")
