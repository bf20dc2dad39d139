import time
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from app.client import Device, GatewayError
from tests.stack import Api, seconds


@pytest.fixture
def anyone(stack):
    with Api(stack, None) as client:
        yield client
    stack.sql("DELETE FROM pairing_attempts")


def redeem(anyone, code, strap="polar-h10", **more):
    return anyone.post("/pairings/redeem", json={"code": code, "strap": strap, **more})


def new_code(api, patient_id):
    return api.ok("POST", f"/patients/{patient_id}/pairing")["code"]


def works(api, paired):
    return api.get("/device", headers={"Authorization": f"Bearer {paired['token']}"}).is_success


def test_a_clinicians_code_gives_one_device_once_and_is_audited(api, anyone):
    team = api.ok("POST", "/teams", {"name": f"Team {uuid4()}"})["id"]
    patient_id, nurse = api.patient("Simulated Ada", team_id=team), api.user(team_ids=[team])
    path = f"/patients/{patient_id}/pairing"
    offer = nurse.ok("POST", path)
    assert offer["link"] == f"{api.stack.url}/wear#{offer['code']}"
    assert offer["qr_image"].startswith("data:image/svg+xml")
    assert "TLS" in offer["phone_problem"] and "PUBLIC_URL" in offer["phone_problem"]
    assert nurse.ok("GET", path)["code_expires_at"]

    typed = offer["code"].lower().replace("-", " ").replace("0", "o").replace("1", "l")
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: redeem(anyone, typed, label="Polar H10 AB12"), range(4)))
    assert sorted(answer.status_code for answer in answers) == [201, 422, 422, 422]
    (paired,) = [answer.json() for answer in answers if answer.is_success]
    told = {"kind": "ecg-shirt", "mode": "full", "sample_rate_hz": 130, "counts_per_mv": 1000}
    assert paired == told | {"id": paired["id"], "token": paired["token"]}
    state = nurse.ok("GET", path)
    assert (state["code_expires_at"], state["strap"]["label"]) == (None, "Polar H10 AB12")
    done = {(e["actor"], e["action"]) for e in api.items("/audit", patient_id=patient_id)}
    assert (nurse.username, "issued pairing code") in done
    assert (f"{nurse.username} (pairing code)", "enrolled device") in done


def test_a_code_ends_with_its_time_a_newer_code_a_disconnection_or_its_patient(api, anyone):
    patient_id = api.patient()
    for end in (
        lambda: api.stack.sql(
            "UPDATE pairings SET expires_at = now() WHERE patient_id = %s", patient_id
        ),
        lambda: new_code(api, patient_id),
        lambda: api.ok("DELETE", f"/patients/{patient_id}/pairing"),
        lambda: api.ok("DELETE", f"/patients/{patient_id}"),
    ):
        code = new_code(api, patient_id)
        end()
        assert "ask for a new one" in redeem(anyone, code).json()["detail"]


def test_guessing_is_throttled_and_right_codes_do_not_count(api, anyone):
    patient_id = api.patient()
    for _ in range(11):
        assert redeem(anyone, new_code(api, patient_id)).status_code == 201
    assert {redeem(anyone, f"AAAA-000{n}").status_code for n in range(10)} == {422}
    code = new_code(api, patient_id)
    answer = redeem(anyone, code)
    assert (answer.status_code, answer.headers["Retry-After"]) == (429, "300")
    api.stack.sql("UPDATE pairing_attempts SET at = at - interval '6 minutes'")
    assert redeem(anyone, code).status_code == 201


def test_a_new_strap_takes_the_place_of_the_old_one_and_of_no_other_device(api, anyone):
    shirt = api.device()
    first, again = (redeem(anyone, new_code(api, shirt.patient_id)).json() for _ in range(2))
    assert again["id"] == first["id"]
    assert (works(api, first), works(api, again)) == (False, True)
    with Device.pair(api.stack.url, new_code(api, shirt.patient_id)) as strap:
        assert strap.call("GET", "/device")["kind"] == "heart-rate-strap"
        assert not works(api, again)
        api.ok("DELETE", f"/patients/{shirt.patient_id}/pairing")
        assert not works(api, {"token": strap.token})
    assert works(api, {"token": shirt.token})


def test_a_strap_that_went_to_another_patient_is_left_alone(api, anyone):
    patient_id = api.patient()
    moved = redeem(anyone, new_code(api, patient_id)).json()
    api.ok("PATCH", f"/devices/{moved['id']}", {"patient_id": api.patient()})
    assert redeem(anyone, new_code(api, patient_id)).json()["id"] != moved["id"]
    api.ok("DELETE", f"/patients/{patient_id}/pairing")
    assert works(api, moved)


def test_the_wearers_standby_is_the_wards_and_they_cannot_lengthen_it(api, anyone):
    patient_id, other = api.patient(), api.device()
    assert other.request("POST", "/device/standby").status_code == 409
    with Device.pair(api.stack.url, new_code(api, patient_id)) as strap:
        assert strap.call("GET", "/device/standby") == {"until": None}
        begun = strap.call("POST", "/device/standby")
        assert seconds(begun["until"]) == pytest.approx(time.time() + 1800, abs=60)
        assert strap.call("POST", "/device/standby") == begun
        (bed,) = api.items("/board", patient_id=patient_id)
        assert seconds(bed["standby"]["until"]) == seconds(begun["until"])
        assert strap.call("DELETE", "/device/standby") == {"until": None}
        assert api.items("/board", patient_id=patient_id)[0]["standby"] is None

        code = new_code(api, patient_id)
        api.ok("POST", f"/patients/{patient_id}/discharge")
        with pytest.raises(GatewayError, match="not the paired strap"):
            strap.call("POST", "/device/standby")
    assert redeem(anyone, code).status_code == 409
    assert api.post(f"/patients/{patient_id}/pairing").status_code == 409
