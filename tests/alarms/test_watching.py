"""A device is watching only while new signal of the present arrives, under the right time."""

import itertools
import time

import numpy as np
import pytest

from app.protocol import frames
from simulators.bodies.ecg import _fibrillation
from tests.stack import Api, Stack, ecg_frames, eventually, plain_ecg, summary


def active(shirt, patient_id=None):
    found = shirt.api.items("/alarms", patient_id=patient_id or shirt.patient_id)
    return {a["pattern"] or a["title"]: a["priority"] for a in found if a["active"]}


@pytest.mark.slow
def test_a_device_that_sends_anything_but_new_signal_is_silent(tmp_path):
    # Silence counts only once Postgres has run for the limit, or for a minute if that is shorter.
    with Stack(tmp_path, silent_stream_after_s=6) as stack, Api(stack) as api:
        start, beats, count = int(time.time()), plain_ecg(1), itertools.count(1)
        bodies = {
            "status": lambda: [frames.encode(frames.Status(int(time.time()), 90))],
            "repeats": lambda: ecg_frames(start, beats),
            "frozen clock": lambda: ecg_frames(start, np.roll(beats, next(count))),
            "slow clock": lambda: ecg_frames(int(time.time()) - 3600, beats),
            "next century": lambda: [summary(4_200_000_000)],
            "on standby": list,
            "on nobody": list,
        }
        shirts = {name: api.device(mode="full") for name in bodies}
        api.ok("POST", f"/patients/{shirts['on standby'].patient_id}/standby", {"minutes": 20})
        nobody = api.ok("POST", f"/devices/{shirts['on nobody'].id}/hand-on", {"patient_id": None})
        shirts["on nobody"].patient_id = nobody["patient_id"]
        slow = shirts["slow clock"]
        slow.patient_id = api.patient()
        api.ok("PATCH", f"/devices/{slow.id}", {"patient_id": slow.patient_id})
        for name in ("on standby", "on nobody"):
            age = "UPDATE devices SET watched_since = now() - interval '1 hour' WHERE id = %s"
            stack.sql(age, shirts[name].id)

        def silent():
            return {name for name, shirt in shirts.items() if "Device silent" in active(shirt)}

        def all_silent_while_sending():
            for name, body in bodies.items():
                if parts := body():
                    shirts[name].post(*parts)
            time.sleep(0.5)
            return len(silent()) >= 5

        eventually(all_silent_while_sending)
        assert silent() == set(bodies) - {"on standby", "on nobody"}
        assert active(slow)["Device silent"] == "medium"

        def heard_again():
            slow.post(*ecg_frames(int(time.time()), beats))
            return "Device silent" not in active(slow)

        eventually(heard_again)


def test_a_clock_that_is_stated_wrong_alarms_for_each_wearer_until_it_is_right(api):
    shirt, next_wearer = api.device(), api.patient()

    def state(offset_s):
        now_s = time.time() + offset_s
        body = frames.encode(frames.Status(int(now_s), 90))
        headers = {"Content-Type": "application/octet-stream", "X-Device-Time": str(now_s)}
        assert shirt.request("POST", "/ingest", headers, content=body).status_code == 202

    state(-3600)
    assert eventually(lambda: active(shirt)) == {"Device clock wrong": "medium"}
    api.ok("PATCH", f"/devices/{shirt.id}", {"patient_id": next_wearer})
    assert eventually(lambda: active(shirt, next_wearer)) == {"Device clock wrong": "medium"}
    state(0)
    eventually(lambda: not active(shirt, next_wearer))


def test_vf_after_a_fast_clock_is_corrected_alarms_and_so_does_the_clock(api):
    shirt, now = api.device(mode="full"), int(time.time())
    shirt.send(*ecg_frames(now - 120, plain_ecg(360, 56)))
    vf = _fibrillation(np.random.default_rng(1), np.arange(30 * 128) / 128)
    shirt.send(*ecg_frames(int(time.time()) - 30, vf, 10))
    assert active(shirt) == {"vf": "high", "Device clock jumped or stuck": "medium"}
    api.stack.sql("UPDATE disagreements SET last_at = last_at - interval '3 minutes'")
    eventually(lambda: active(shirt) == {"vf": "high"})
