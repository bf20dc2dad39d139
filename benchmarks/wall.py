"""The wall in Chromium with 24 streaming shirts: its lag, its smoothness and its memory.

It runs in real time, for WALL_MINUTES (10 by default).
"""

import itertools
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import uvloop
from playwright.sync_api import Browser, CDPSession, sync_playwright

from app.protocol import frames
from benchmarks.platform import driver
from benchmarks.tables import show
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Heart
from tests.stack import Api, Stack, ecg_frames, plain_ecg

_SHIRTS = 24
_RATE_HZ = 128
_SETTLING_S = 60
_READINGS = 5
_BIN_S = 0.005

# Counts in fixed bins, so that measuring adds no memory of its own.
_MEASURE = """async (binS) => {
  const { Sweep } = await import("/static/js/sweep.js");
  window.counts = { lag: new Uint32Array(4000), step: new Uint32Array(4000) };
  const count = (bins, s) => bins[Math.max(0, Math.min(bins.length - 1, Math.ceil(s / binS)))]++;
  const advance = Sweep.prototype.advance;
  Sweep.prototype.advance = function (elapsedS) {
    advance.call(this, elapsedS);
    count(counts.lag, Date.now() / 1000 - this.shownS);
    count(counts.step, elapsedS);
  };
}"""


def _stream(port: int, tokens: Sequence[str], for_s: int) -> None:
    """Each shirt sends each second as it ends. Their seconds are spread, as real shirts' are."""
    front_end = FrontEnd(adc_hz=_RATE_HZ)
    (counts,) = Shirt(Heart(), front_end=front_end).read(0, for_s + _SHIRTS + 1)
    zero_s = int(time.time()) + 2

    def requests() -> Iterator[bytes]:
        for second, (n, token) in itertools.product(range(for_s), enumerate(tokens)):
            own = counts[:, (second + n) * _RATE_HZ : (second + n + 1) * _RATE_HZ]
            offset_us = round(n * _RATE_HZ // _SHIRTS * 1e6 / _RATE_HZ)
            wave = frames.Waveform(zero_s + second, offset_us, 0, False, own)
            yield driver.frames(token, frames.encode(wave))

    time.sleep(zero_s + 1 - time.time())
    uvloop.run(driver.drive(port, requests(), for_s, _SHIRTS, per_s=_SHIRTS))


def _memory(browser: Browser, tab: CDPSession, stack: Stack) -> list[float]:
    tab.send("HeapProfiler.collectGarbage")
    page = {each["name"]: each["value"] for each in tab.send("Performance.getMetrics")["metrics"]}
    own = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    renderers = [psutil.Process(each["id"]) for each in own if each["type"] == "renderer"]
    gateways = [c for c in psutil.Process(stack.process.pid).children() if "gateway" in c.cmdline()]
    resident_mb = [max(p.memory_info().rss for p in some) / 2**20 for some in (renderers, gateways)]
    return [page["JSHeapUsedSize"] / 2**20, page["Nodes"], page["JSEventListeners"], *resident_mb]


def _spread(counts: Sequence[int]) -> list[float]:
    reached = np.cumsum(counts) / sum(counts)
    return [float(np.searchsorted(reached, share) * _BIN_S) for share in (0.5, 0.95, 0.99, 1)]


def main() -> None:
    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if chromium is None:
        print("\nSkipped: Chromium is not installed. Put it on PATH, or name it in CHROMIUM.")
        return
    length_s = round(60 * float(os.environ.get("WALL_MINUTES", 10)))
    with (
        tempfile.TemporaryDirectory() as folder,
        Stack(folder) as stack,
        Api(stack) as api,
        ThreadPoolExecutor(1) as pool,
        sync_playwright() as playwright,
    ):
        team_id = api.ok("POST", "/teams", {"name": "Wall"})["id"]
        # Not on this wall: it loads the compiled code.
        api.device().send(*ecg_frames(int(time.time()) - 70, plain_ecg(70)))
        patients = [api.patient(f"Simulated {n}", team_id=team_id) for n in range(_SHIRTS)]
        tokens = [api.device(patient_id, mode="full").token for patient_id in patients]
        display = api.ok("POST", "/displays", {"label": "Wall", "team_id": team_id})
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(f"{stack.url}/display#{display['token']}")
        streaming = pool.submit(_stream, stack.port, tokens, _SETTLING_S + length_s + 20)
        page.wait_for_timeout(1000 * _SETTLING_S)
        tab = page.context.new_cdp_session(page)
        tab.send("Performance.enable")
        page.evaluate(_MEASURE, _BIN_S)
        started, memory = time.monotonic(), []
        for due_s in np.linspace(0, length_s, _READINGS + 1).tolist():
            page.wait_for_timeout(1000 * max(0, started + due_s - time.monotonic()))
            memory.append([due_s / 60, *_memory(browser, tab, stack)])
        lags, steps = page.evaluate("[[...counts.lag], [...counts.step]]")
        streaming.result()
    show(
        f"{_SHIRTS} shirts with frames of 1 s, over {length_s / 60:g} min, in seconds",
        ["", "Median", "95 %", "99 %", "Most"],
        [
            ["From a sample's measurement to its drawing", *_spread(lags)],
            ["Between two drawings", *_spread(steps)],
        ],
    )
    show(
        "Memory, after collecting garbage",
        ["Minute", "Script heap, MB", "DOM nodes", "Listeners", "Tab, MB", "Gateway, MB"],
        memory,
    )
