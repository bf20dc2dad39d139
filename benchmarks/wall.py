"""The wall in Chromium with 24 streaming shirts: its lag, its smoothness and its memory.

It runs in real time, for WALL_MINUTES (10 by default).
"""

import itertools
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import uvloop
from playwright.sync_api import Page, sync_playwright

from app.protocol import frames
from benchmarks.platform import driver
from benchmarks.tables import show
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Heart
from tests.receivers import free_port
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


@contextmanager
def _browser(chromium: str, folder: str, url: str, port: int) -> Iterator[psutil.Process]:
    """Not started by Playwright, for which the tab would keep all that it has received."""
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--window-size=1920,1080"]
    options += ["--no-first-run", "--disable-background-networking", "--disable-component-update"]
    options += [f"--user-data-dir={folder}/browser", f"--remote-debugging-port={port}"]
    with subprocess.Popen([chromium, *options, url], stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


@contextmanager
def _attached(port: int) -> Iterator[Page]:
    with sync_playwright() as playwright:
        yield playwright.chromium.connect_over_cdp(f"http://127.0.0.1:{port}").contexts[0].pages[0]


def _memory(browser: psutil.Process, port: int, stack: Stack) -> list[float]:
    with _attached(port) as wall:
        tab = wall.context.new_cdp_session(wall)
        tab.send("Performance.enable")
        tab.send("HeapProfiler.collectGarbage")
        page = {m["name"]: m["value"] for m in tab.send("Performance.getMetrics")["metrics"]}
    renderers = [c for c in browser.children(True) if "--type=renderer" in " ".join(c.cmdline())]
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
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Stack(folder) as stack,
        Api(stack) as api,
        ThreadPoolExecutor(1) as pool,
    ):
        team_id = api.ok("POST", "/teams", {"name": "Wall"})["id"]
        # Not on this wall: it loads the compiled code.
        api.device().send(*ecg_frames(int(time.time()) - 70, plain_ecg(70)))
        patients = [api.patient(f"Simulated {n}", team_id=team_id) for n in range(_SHIRTS)]
        tokens = [api.device(patient_id, mode="full").token for patient_id in patients]
        display = api.ok("POST", "/displays", {"label": "Wall", "team_id": team_id})
        url, port = f"{stack.url}/display#{display['token']}", free_port()
        streaming = pool.submit(_stream, stack.port, tokens, _SETTLING_S + length_s + 20)
        with _browser(chromium, folder, url, port) as browser:
            time.sleep(_SETTLING_S)
            with _attached(port) as page:
                page.evaluate(_MEASURE, _BIN_S)
            started, memory = time.monotonic(), []
            for due_s in np.linspace(0, length_s, _READINGS + 1).tolist():
                time.sleep(max(0, started + due_s - time.monotonic()))
                memory.append([due_s / 60, *_memory(browser, port, stack)])
            with _attached(port) as page:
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
