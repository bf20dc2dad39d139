"""`heartloom bridge` as a user runs it."""

import signal
import subprocess
import sys
import time

import pytest
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakDBusError,
)

from app.bridge.radio import explain
from tests.bridge import captures, ward
from tests.stack import HEARTLOOM, environment, plain_ecg

pytestmark = pytest.mark.slow


def start(folder, *arguments):
    """Its system bus is a path with nothing at it, so it finds no adapter on any machine."""
    env = environment(bridge_dir=folder / "state")
    env["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={folder}/no-bus"
    command = [*HEARTLOOM, "bridge", *map(str, arguments)]
    return subprocess.Popen(
        command, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )


def run(folder, *arguments):
    process = start(folder, *arguments)
    return process.communicate(timeout=120)[0], process.returncode


def test_a_replayed_ride_ends_now_with_its_true_rate_and_no_false_alarm(api, tmp_path):
    ride, device = captures.ride(), api.device(sample_rate_hz=130, counts_per_mv=1000, mode="full")
    (tmp_path / "ride.bin").write_bytes(b"".join(ride))
    began_s = time.time()
    options = "--url", api.stack.url, "--device-token", device.token
    said, code = run(tmp_path, *options, "--replay", tmp_path / "ride.bin", "--speed", "inf")
    assert code == 0, said
    api.stack.settle()
    last_s = device.values("lead_off_s", window_s=10)[-1][0]
    assert began_s - 10 < last_s < time.time()
    end_s = last_s + ward.stored_s(device, last_s + 10, last_s + 10)
    ward.check_rates(device, ride, end_s - captures.stamp_s(ride[-1]))
    assert not ward.rhythm_alarms(device)


def test_a_bridge_that_is_killed_offline_delivers_everything_when_it_next_runs(api, tmp_path):
    packets, device = captures.polar_stream(plain_ecg(120, fs=130)), api.device(mode="full")
    (tmp_path / "long.bin").write_bytes(b"".join(packets))
    (tmp_path / "short.bin").write_bytes(packets[0])
    began_s = time.time()
    with ward.cable(api.stack) as cable:
        options = "--url", cable.url, "--device-token", device.token, "--replay"
        cable.cut = (b"POST",)
        process = start(tmp_path, *options, tmp_path / "long.bin", "--speed", "inf")
        try:
            assert any("replayed" in line for line in process.stdout)
        finally:
            process.send_signal(signal.SIGKILL)
            process.communicate()
        assert not device.read("windows")
        cable.cut = ()
        said, code = run(tmp_path, *options, tmp_path / "short.bin")
    assert code == 0, said
    held_s = ward.stored_s(device, began_s - 130, time.time())
    assert held_s == pytest.approx(ward.measured_s(packets) + 73 / 130, abs=0.05)


def test_what_cannot_work_gets_a_plain_message(api, tmp_path):
    (tmp_path / "text.bin").write_text("time,ecg\n0,0.1\n")
    there = "--url", api.stack.url, "--device-token"
    for arguments, cause in [
        ((*there, "wrong", "--replay", tmp_path / "text.bin"), "no ECG notification"),
        ((*there, api.device(kind="pvdf").token), "a strap needs a device of the kind"),
        *([(("--list",), "no Bluetooth adapter")] if sys.platform == "linux" else []),
    ]:
        said, code = run(tmp_path, *arguments)
        assert (code, said.startswith("Error: "), cause in said) == (1, True, True), said


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (BleakBluetoothNotAvailableReason.NO_BLUETOOTH, "no Bluetooth adapter"),
        (BleakBluetoothNotAvailableReason.POWERED_OFF, "switched off"),
        (BleakBluetoothNotAvailableReason.DENIED_BY_USER, "no permission"),
        (BleakDBusError("org.freedesktop.DBus.Error.AccessDenied", []), "no permission"),
        (BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "BlueZ"),
    ],
)
def test_each_systems_refusal_is_put_plainly(error, cause):
    if isinstance(error, BleakBluetoothNotAvailableReason):
        error = BleakBluetoothNotAvailableError("", error)
    assert cause in explain(error)
