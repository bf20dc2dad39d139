"""A real Polar H10's packets, from a virtual strap to the ward: rates, and an arrest's delay."""

import asyncio
import math
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import BrowserType, sync_playwright

from app.bridge import running, setting_up
from app.bridge.link import Link
from app.bridge.packets import polar_ecg
from app.bridge.remembered import Folder
from app.bridge.replay import Replay
from app.bridge.running import Channel
from benchmarks.tables import show
from tests.bridge import air, captures, ward
from tests.browser.bluetooth import Strap, launch
from tests.browser.conftest import chromium_path
from tests.stack import Api, Device, Stack, seconds

_RUNS = 3
_BEATING, _ARRESTED = 36, 54
"""Packets: 20 s and 30 s."""
_NAME = "Polar H10 0A1B2C3D"


def _story(run: int) -> list[bytes]:
    first = 200 + 500 * run
    packets = captures.ride()[first : first + _BEATING + _ARRESTED]
    return packets[:_BEATING] + captures.arrested(packets[_BEATING:])


def _due_s(packets: list[bytes]) -> list[float]:
    """When each packet leaves the strap, from now on."""
    return [time.time() + captures.stamp_s(p) - captures.stamp_s(packets[0]) for p in packets]


def _delay_s(device: Device, onset_s: float) -> float | None:
    """By the server's own record of when it raised the alarm."""
    raised = [a["raised_at"] for a in device.alarms() if a["pattern"] == "asystole"]
    return seconds(raised[0]) - onset_s if raised else None


def _code(api: Api) -> tuple[str, str]:
    patient_id = api.patient()
    return patient_id, api.ok("POST", f"/patients/{patient_id}/pairing")["code"]


async def _by_bridge(api: Api, folder: Folder, packets: list[bytes]) -> float:
    radio, (patient_id, code) = air.Air(), _code(api)
    strap = await radio.add(_NAME)
    known = await setting_up.by_code(radio.radio, folder, api.stack.url, code, None)
    channel = Channel(known, folder, lambda relay: Link(radio.radio, known.address, relay))
    task = asyncio.create_task(running.run([channel], lambda _: None))
    try:
        await air.until(lambda: strap.streaming)
        device, due_s = ward.device_of(api, patient_id), _due_s(packets)
        for packet, at_s in zip(packets, due_s, strict=True):
            await asyncio.sleep(at_s - time.time())
            await strap.notify(packet)
            if delay_s := await asyncio.to_thread(_delay_s, device, due_s[_BEATING - 1]):
                return delay_s
        return math.inf
    finally:
        task.cancel()
        await asyncio.wait([task])


def _by_page(api: Api, chromium: BrowserType, packets: list[bytes]) -> float:
    patient_id, code = _code(api)
    with launch(chromium, chromium_path()) as browser:
        strap = Strap(browser, page := browser.new_context().new_page(), _NAME, ecg=True)
        strap.open(f"{api.stack.url}/wear#{code}")
        page.get_by_role("button", name="Choose your strap").click()
        strap.wait_until_heard("data")
        device, due_s = ward.device_of(api, patient_id), _due_s(packets)
        for packet, at_s in zip(packets, due_s, strict=True):
            time.sleep(max(0, at_s - time.time()))
            strap.notify("data", [(packet, None)])
            if delay_s := _delay_s(device, due_s[_BEATING - 1]):
                return delay_s
        return math.inf


async def _whole_ride(api: Api, folder: Folder) -> list[object]:
    ride, device = captures.ride(), api.device(sample_rate_hz=130, counts_per_mv=1000, mode="full")
    known = await setting_up.look_up(api.stack.url, device.token)
    capture = [polar_ecg(each) for each in ride]
    channel = Channel(known, folder, lambda relay: Replay(capture, relay, math.inf))
    zero_s = time.time() - captures.stamp_s(ride[-1])
    await running.run([channel], lambda _: None)
    api.stack.settle()
    errors = ward.check_rates(device, ride, zero_s)
    alarms = ", ".join(sorted(alarm["pattern"] or alarm["title"] for alarm in device.alarms()))
    return [len(errors), float(np.median(errors)), 100 * float(np.mean(errors < 5)), alarms]


def main() -> None:
    stories = [_story(run) for run in range(_RUNS)]
    with tempfile.TemporaryDirectory() as path, Stack(path) as stack, Api(stack) as api:
        folder = Folder(Path(path) / "bridge")
        show(
            "Thirty minutes of cycling, against sleepecg's beats",
            ["10 s windows", "Median error, /min", "Within 5 /min, %", "Alarms"],
            [asyncio.run(_whole_ride(api, folder))],
        )
        delays = {"Bridge": [asyncio.run(_by_bridge(api, folder, each)) for each in stories]}
        if chromium_path():
            with sync_playwright() as playwright:
                delays["Wearer's page"] = [_by_page(api, playwright.chromium, s) for s in stories]
    show(
        f"From the last sample with heartbeats to the asystole alarm, in seconds, {_RUNS} runs",
        ["Through", "Least", "Median", "Most"],
        [[way, min(own), statistics.median(own), max(own)] for way, own in delays.items()],
    )
