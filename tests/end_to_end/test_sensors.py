"""The other five sensors, from a simulated body through the gateway to an alarm."""

import threading
import time

import pytest

from simulators.nodes import gateway
from simulators.nodes.wearer import Wearer
from simulators.scenarios import catalogue
from tests.receivers import webhook
from tests.stack import eventually, stamp

LENGTH_S = 180


def enrol(api, name):
    scenario = catalogue()[name]
    rates = {"sample_rate_hz": scenario.sample_rate_hz, "counts_per_mv": scenario.counts_per_mv}
    return api.device(kind=scenario.kind, **rates)


def play(device, name):
    """Up to now. Gives the start."""
    start_s = int(time.time()) - LENGTH_S
    with gateway.connect(device.api.stack.url, device.token) as http:
        wearer = Wearer(catalogue()[name], gateway.registration_of(http), http, start_s)
        wearer.advance(LENGTH_S)
        wearer.finish(threading.Event())
    device.api.stack.settle()
    return start_s


@pytest.mark.parametrize(
    ("name", "alarms", "metric"),
    [
        ("worker-shift", [], "respiratory_rate"),
        ("worker-apnoea", ["apnoea"], "respiratory_rate"),
        ("night", [], "respiratory_rate"),
        ("arrest-in-bed", ["signal-lost-in-bed"], "heart_rate"),
        ("pvdf-wrist", [], "heart_rate"),
        ("pvdf-arrest", ["heartbeat-lost"], "heart_rate"),
        ("piezo-undersampling", [], "blood_speed"),
        ("piezo-pulse-lost", ["pulse-lost"], "pulse_wave_velocity"),
        ("strap-sinus", [], "heart_rate"),
        ("strap-af", ["af"], "af_burden"),
        ("strap-bradycardia", ["extreme-bradycardia"], "heart_rate"),
        ("strap-tachycardia", ["extreme-tachycardia"], "heart_rate"),
        ("strap-arrest", [None], "heart_rate"),
    ],
)
def test_a_story_gives_its_measurements_its_view_and_only_its_alarms(api, name, alarms, metric):
    device = enrol(api, name)
    start_s = play(device, name)
    assert [alarm["pattern"] for alarm in device.alarms()] == alarms
    assert len(device.values(metric, window_s=10)) >= 3
    (view,) = device.read("views", start=stamp(start_s), end=stamp(start_s + LENGTH_S))
    assert sum(panel["figure"] is not None for panel in view["panels"]) >= 3


def test_a_panting_worker_is_reported_to_both_contacts_with_a_location(api):
    device = enrol(api, "worker-panting")
    with webhook() as hook:
        for role in ("co-worker", "supervisor"):
            contact = {"name": role, "url": f"{hook.url}/{role}", "step": 1}
            api.ok("POST", f"/patients/{device.patient_id}/contacts", contact)
        play(device, "worker-panting")
        eventually(lambda: len(hook.received) == 2)
    latitude, longitude = catalogue()["worker-panting"].location(LENGTH_S)
    assert {path for path, _ in hook.received} == {"/co-worker", "/supervisor"}
    for _, body in hook.received:
        assert "breathing rate reached 4" in body["message"]
        assert f"{latitude:.5f}, {longitude:.5f}" in body["message"]
