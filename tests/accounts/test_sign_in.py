import subprocess

import psycopg
import pytest

from tests.stack import HEARTLOOM, PASSWORD, Api, summary


def signed_in(stack, username, password=PASSWORD):
    browser = Api(stack, None)
    browser.answer = browser.post("/sign-in", json={"username": username, "password": password})
    return browser


def test_a_sign_in_is_a_guarded_cookie_that_needs_the_csrf_token_to_change_things(api, stack):
    browser = signed_in(stack, api.user().username.upper())
    cookie = browser.answer.headers["set-cookie"].lower()
    assert "httponly" in cookie
    assert "samesite=lax" in cookie
    assert browser.get("/patients").status_code == 200
    for sent, status in (("", 403), ("wrong", 403), (browser.answer.json()["csrf_token"], 201)):
        answer = browser.post(
            "/patients", json={"name": "Simulated"}, headers={"X-CSRF-Token": sent}
        )
        assert answer.status_code == status


def test_the_cookie_is_secure_anywhere_but_on_plain_loopback(api, stack):
    given = {"username": api.user().username, "password": PASSWORD}
    for headers in ({"Host": "ward.example"}, {"X-Forwarded-Proto": "https"}):
        answer = Api(stack, None).post("/sign-in", json=given, headers=headers)
        assert "secure" in answer.headers["set-cookie"].lower()


def test_signing_out_and_expiry_end_a_sign_in(api, stack):
    nurse = api.user()
    first, second = signed_in(stack, nurse.username), signed_in(stack, nurse.username)
    stolen = {"Cookie": f"heartloom={first.cookies['heartloom']}"}
    first.post("/sign-out", headers={"X-CSRF-Token": first.answer.json()["csrf_token"]})
    assert Api(stack, None).get("/me", headers=stolen).status_code == 401
    assert second.get("/me").status_code == 200
    hours = "SELECT extract(epoch FROM expires_at - created_at) / 3600 FROM credentials"
    own = " WHERE user_id = %s AND kind = 'sign-in'"
    assert stack.sql(hours + own, nurse.user_id) == [(pytest.approx(12, abs=0.01),)]
    stack.sql("UPDATE credentials SET expires_at = now()" + own, nurse.user_id)
    assert second.get("/me").status_code == 401


def test_guessing_is_throttled_even_for_the_right_password_but_not_for_others(api, stack):
    victim = api.user().username
    assert {signed_in(stack, victim, "a guess").answer.status_code for _ in range(10)} == {401}
    refused = signed_in(stack, victim).answer
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "300")
    assert signed_in(stack, api.user().username).answer.status_code == 200


def test_revoking_a_user_or_token_takes_effect_at_once(api, stack):
    nurse, script, shirt = api.user(), api.user(), api.device()
    browser = signed_in(stack, nurse.username)
    assert [each.get("/me").status_code for each in (nurse, browser, script)] == [200] * 3
    api.ok("PATCH", f"/users/{nurse.user_id}", {"disabled": True})
    api.ok("DELETE", f"/tokens/{script.token_id}")
    assert [each.get("/me").status_code for each in (nurse, browser, script)] == [401] * 3
    assert signed_in(stack, nurse.username).answer.status_code == 401

    rotated = api.ok("POST", f"/devices/{shirt.id}/token")["token"]
    assert shirt.post(summary(1_700_000_000)).status_code == 401
    shirt.token = rotated
    assert shirt.post(summary(1_700_000_000)).status_code == 202
    api.ok("DELETE", f"/devices/{shirt.id}/token")
    assert shirt.post(summary(1_700_000_300)).status_code == 401


def test_changing_a_password_needs_the_old_one_and_ends_other_sign_ins(api, stack):
    nurse = api.user()
    browser, new = signed_in(stack, nurse.username), "another long password"
    assert nurse.post("/me/password", json={"current": "wrong", "new": new}).status_code == 403
    nurse.ok("POST", "/me/password", {"current": PASSWORD, "new": new})
    assert browser.get("/me").status_code == 401
    assert signed_in(stack, nurse.username, new).answer.status_code == 200


def test_no_password_or_token_is_stored_or_logged_as_it_is(api, stack):
    nurse, shirt = api.user(), api.device(api.patient("Simulated Zanzibar"))
    stored = str(
        [stack.sql(f"SELECT t::text FROM {name} t") for name in ("users", "credentials", "devices")]
    )
    logged = stack.log.read_text() + (stack.folder / "postgres.log").read_text()
    assert "$argon2id$" in stored
    for secret in (PASSWORD, shirt.token, nurse.headers["authorization"].split()[1]):
        assert secret not in stored + logged
    assert "Zanzibar" not in logged


@pytest.mark.slow
def test_the_first_admin_comes_from_a_command(stack):
    command = [*HEARTLOOM, "create-admin", "first", "--data-dir", stack.folder]
    short = subprocess.run(command, input="short\n", env=stack.env, capture_output=True, text=True)
    assert (short.returncode, short.stderr) == (
        1,
        "heartloom: a password needs 10 to 200 characters\n",
    )
    subprocess.run(command, input=PASSWORD + "\n", env=stack.env, check=True, text=True)
    assert signed_in(stack, "first").answer.json()["role"] == "admin"


def test_the_audit_log_records_reads_and_changes_and_cannot_be_altered(api, stack):
    nurse, shirt = api.user(), api.device()
    shirt.send(summary(1_700_000_000, 170))
    nurse.items(f"/patients/{shirt.patient_id}/observations", metric="sdnn")
    nurse.ok("POST", f"/alarms/{shirt.alarms()[0]['id']}/acknowledge")
    entries = api.items("/audit", patient_id=shirt.patient_id, actor=nurse.username)
    assert [entry["action"] for entry in entries] == ["acknowledged alarm", "read observations"]
    for statement in ("UPDATE audit_entries SET actor = ''", "DELETE FROM audit_entries"):
        with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
            stack.sql(statement)
