"""Simulated nodes against the real platform."""

import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import pytest

from benchmarks import rhythm_references
from benchmarks.recordings import folder
from simulators import ward
from simulators.nodes import gateway
from simulators.nodes.wearer import Wearer
from simulators.scenarios import catalogue
from simulators.scenarios.ecg import ONSET_S
from tests.stack import HEARTLOOM, TOKEN, environment, eventually, seconds, stamp


@pytest.fixture
def wear(api):
    clients = []

    def enrol(name, mode, ago_s, clock_error_s=0):
        device = api.device(mode=mode)
        clients.append(http := gateway.connect(api.stack.url, device.token))
        start = int(time.time()) - ago_s
        start -= start % 300 if ago_s >= 300 else 0
        wearer = Wearer(
            catalogue()[name],
            gateway.registration_of(http),
            http,
            start + clock_error_s,
            clock=lambda: time.time() + clock_error_s,
        )
        wearer.http = http
        return device, wearer, start

    yield enrol
    for client in clients:
        client.close()


def deliver(api, wearer):
    def done():
        wearer.uplink.check_commands()
        wearer.send()
        return not wearer.node.outbox and not wearer.uplink.fault

    eventually(done)
    api.stack.settle()


def short_windows(device):
    return [at for at, _ in device.values("lead_off_s", window_s=10)]


def simulate(api, *arguments):
    command = [*HEARTLOOM, "simulate", "--url", api.stack.url, *map(str, arguments)]
    return subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=300)


def test_the_platform_asks_for_a_matching_window_and_analyses_it(api, wear):
    api.activate({"name": "any", "when": {"heart_rate": {"gt": 60}}, "actions": ["request_raw"]})
    device, wearer, start = wear("sinus", "power_saving", 310)
    # Before its first contact the node has no table, as in the paper.
    wearer.advance(305, watch=False)
    deliver(api, wearer)
    deliver(api, wearer)
    assert [each["state"] for each in device.read("raw-requests")] == ["fulfilled"]
    assert short_windows(device) == list(range(start, start + 300, 10))
    assert device.values("lf")[0][0] == start


def test_a_node_with_the_table_saves_the_round_trip(api, wear):
    api.activate({"name": "any", "when": {"heart_rate": {"gt": 60}}, "actions": ["request_raw"]})
    device, wearer, _ = wear("sinus", "power_saving", 310)
    wearer.send()
    wearer.advance(305, watch=False)
    assert wearer.node.outbox.owes(0, 300)
    deliver(api, wearer)
    assert len(short_windows(device)) == 30
    assert not device.commands()


def test_a_request_for_more_than_is_held_is_served_in_part_and_declined(api, wear):
    device, wearer, start = wear("sinus", "power_saving", 300)
    wearer.advance(60, watch=False)
    wanted = {"start": stamp(start - 60), "end": stamp(start + 30)}
    api.ok("POST", f"/patients/{device.patient_id}/raw-requests", wanted)
    deliver(api, wearer)
    assert [each["state"] for each in device.read("raw-requests")] == ["declined"]
    assert short_windows(device) == [start, start + 10, start + 20]


@pytest.mark.parametrize("clock_error_s", [0, 40 * 86_400, -1_500_000_000])
def test_what_was_sensed_offline_arrives_at_its_true_time(api, wear, clock_error_s):
    device, wearer, start = wear("sinus", "full", 310, clock_error_s)

    def no_route(request):
        raise httpx.ConnectError("no route")

    wearer.http.event_hooks["request"] = [no_route]
    wearer.advance(120, watch=False)
    wearer.send()
    assert wearer.uplink.fault == "no route"
    wearer.http.event_hooks["request"] = []
    deliver(api, wearer)
    rates = device.values("heart_rate", window_s=10)
    assert rates[0][0] == start and len(rates) == 12
    assert [value for _, value in rates] == pytest.approx([70] * 12, abs=8)
    assert not device.alarms()


@pytest.mark.parametrize("mode", ["power_saving", "full"])
@pytest.mark.parametrize("name", ["asystole", "vf"])
def test_an_arrest_is_alarmed_on_8_s_of_signal_and_clears_afterwards(api, wear, name, mode):
    device, wearer, start = wear(name, mode, 150)
    wearer.advance(ONSET_S)
    deliver(api, wearer)
    assert not device.alarms()
    for _ in range(8):
        wearer.advance(1)
        deliver(api, wearer)
    (alarm,) = device.alarms()
    assert (alarm["pattern"], alarm["priority"], alarm["active"]) == (name, "high", True)
    assert seconds(alarm["onset"]) == pytest.approx(start + ONSET_S, abs=10)
    wearer.advance(90)
    deliver(api, wearer)
    assert [(each["id"], each["active"]) for each in device.alarms() if each["pattern"]] == [
        (alarm["id"], False)
    ]


def test_the_ward_is_found_again_and_only_its_missing_history_is_sent(api, monkeypatch):
    monkeypatch.setattr(ward, "_DAY_S", 3600)
    monkeypatch.setattr(ward, "_BEDS", ward._BEDS[:1])
    monkeypatch.setattr(ward, "_LIVE_BEDS", ())
    monkeypatch.setattr(ward, "_RECENT_S", 0)
    monkeypatch.setattr(ward, "catalogue", dict)
    sent_bytes = []
    for _ in range(2):
        stop = threading.Event()
        ward.run_demo(api.stack.url, TOKEN, stop, stop.set)
        api.stack.settle()
        (patient,) = api.items("/patients", q="Simulated: normal rhythm")
        (device,) = api.items("/devices", patient_id=patient["id"])
        sent_bytes.append(device["bytes"])
    times = [p["time"] for p in api.items(f"/patients/{patient['id']}/observations", metric="sdnn")]
    assert len(times) >= 11 and set(np.diff([seconds(t) for t in times])) == {300}
    assert sent_bytes[1] - sent_bytes[0] < sent_bytes[0] / 2
    assert device["mode"] == "full"
    api.ok("DELETE", f"/devices/{device['id']}/token")


def test_the_client_in_the_docs_works(api, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "devices.md").read_text(encoding="utf-8")
    script = tmp_path / "client.py"
    script.write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    printed = subprocess.check_output([sys.executable, script, api.stack.url, TOKEN], text=True)
    assert "'accepted': 2" in printed
    api.stack.settle()
    path = f"/patients/{printed.split()[0]}/observations"
    assert api.items(path, metric="sdnn")[0]["value"] == 50.25
    rates = [each["value"] for each in api.items(path, metric="heart_rate", window_s=10)]
    assert rates == pytest.approx([75, 75], abs=0.5)


def test_a_real_record_is_replayed_with_its_beats(api):
    record = folder("mitdb") / "119"
    done = simulate(api, record, "--speed", "inf", "--duration", 120)
    assert done.returncode == 0, done.stderr
    patient_id = re.search(r"/patients/(\S+)", done.stdout)[1]
    api.stack.settle()
    recent = {"start": stamp(time.time() - 590), "end": stamp(time.time())}
    found_s = api.ok("GET", f"/patients/{patient_id}/signal", **recent)["beats_s"]
    true_s = rhythm_references.read(record).beats_s
    assert np.diff(found_s) == pytest.approx(np.diff(true_s[true_s < 120]), abs=0.15)


def test_simulate_runs_as_an_enrolled_device_in_real_time(api):
    device = api.device(mode="full")
    done = simulate(api, "sinus", "--device-token", device.token, "--duration", 2)
    assert "2 s of signal" in done.stdout, done.stderr
    api.stack.settle()
    assert short_windows(device)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["sinsu"], "neither a file nor a scenario"),
        (["sinus", "--token", "wrong"], "refused"),
        (["night", "--mode", "power_saving"], "only a shirt"),
    ],
)
def test_simulate_names_what_is_wrong(api, arguments, cause):
    done = simulate(api, *arguments)
    assert done.returncode == 1
    assert cause in done.stderr and "Traceback" not in done.stderr
