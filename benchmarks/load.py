"""Throughput of the real stack beside a bare INSERT route, and the urgent path under load."""

import asyncio
import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psycopg
import uvloop

from benchmarks.platform import baseline, driver
from benchmarks.platform.fleet import Fleet, stored_per_s
from benchmarks.tables import show
from simulators.scenarios import catalogue
from tests.stack import Api, Stack, ecg_frames, plain_ecg

_RUN_S = 12
_BATCH = 288
_STREAMING = 1000
_URGENT_RUN_S = 25
_URGENT_PER_S = 6

_Load = tuple[Iterator[bytes], float]
"""Requests, and how many a second."""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder), "--workers", "2") as stack:
        fleet = Fleet.enrol(stack, "summaries-", 5000)
        stored_per_s(stack, fleet.summaries(1), 3)
        bare = baseline.requests_per_s(stack, _RUN_S)
        single = stored_per_s(stack, fleet.summaries(1), _RUN_S)
        batched = _BATCH * stored_per_s(stack, fleet.summaries(_BATCH), _RUN_S, connections=4)
        patients = _patients_in_real_time(stack)
        show(
            "Throughput, until observations and alarms are stored",
            ["Work", "Measured", "Times the baseline", "Target"],
            [
                ["Baseline: one INSERT a request", f"{bare:,.0f} /s", 1.0, None],
                ["One summary a request, 5,000 devices", f"{single:,.0f} /s", single / bare, 1.5],
                [f"Summaries in batches of {_BATCH}", f"{batched:,.0f} /s", batched / bare, 15.0],
                ["Raw ECG at 128 Hz in 10 s frames", f"{patients:,.0f} patients", None, "1,000"],
            ],
        )
        show(
            "Accepted urgent frame to stored alarm, with a 24 h upload and a backtest running",
            ["Load, at half its target", "Alarms", "Median s", "99th percentile s"],
            _urgent_rows(stack, fleet, bare),
        )


def _patients_in_real_time(stack: Stack) -> float:
    """Each round is stored before the next is sent, so that frames share no work."""
    lead_in, *rounds = Fleet.enrol(stack, "raw-", _STREAMING).streaming(3)
    stored_per_s(stack, iter(lead_in), 120, connections=8)
    return 10 / float(np.mean([1 / stored_per_s(stack, iter(each), 60, 16) for each in rounds]))


def _urgent_rows(stack: Stack, fleet: Fleet, bare: float) -> Iterator[list[object]]:
    def streaming(name: str) -> _Load:
        lead_in, *rounds = Fleet.enrol(stack, name, _STREAMING // 2).streaming(3)
        stored_per_s(stack, iter(lead_in), 120, connections=8)
        return itertools.chain(*rounds), _STREAMING / 2 / 10

    single, batched = (
        (fleet.summaries(1), 0.75 * bare),
        (fleet.summaries(_BATCH), 7.5 * bare / _BATCH),
    )
    holter = _holter_csv()
    for n, (name, loads) in enumerate(
        {
            "Single summaries": lambda: [single],
            "Batches": lambda: [batched],
            "Raw ECG": lambda: [streaming("half-")],
            "All three at once": lambda: [single, batched, streaming("all-")],
        }.items()
    ):
        running, urgent = loads(), Fleet.enrol(stack, f"urgent{n}-", _URGENT_RUN_S * _URGENT_PER_S)
        with Api(stack) as api:
            path, form = f"/patients/{api.patient()}/uploads", {"fs": "250", "unit": "uV"}
            api.post(path, data=form, files={"file": ("holter.txt", holter)}).raise_for_status()
            for _ in range(3):
                api.ok("POST", "/backtests", {"ruleset_id": 1})
        waits_s = uvloop.run(_under(stack, running, urgent))
        yield [name, len(waits_s), *map(float, np.percentile(waits_s, (50, 99)))]
        stack.settle(600)


def _holter_csv() -> bytes:
    from scipy.signal import resample_poly

    scenario = catalogue()["ectopic"]
    counts = scenario.build(2).read(0, 1800)[0][0] * 1000.0 / scenario.counts_per_mv
    half_hour = resample_poly(counts, 250, round(scenario.sample_rate_hz)).round().astype(int)
    return ("\n".join(map(str, half_hour)) + "\n").encode() * 48


async def _under(stack: Stack, loads: list[_Load], urgent: Fleet) -> list[float]:
    arrest = b"".join(ecg_frames(int(time.time()) - 30, plain_ecg(30, quiet=(24, 30)), urgent=True))
    accepted: dict[str, float] = {}
    waits_s: list[float] = []

    async def send() -> None:
        for token, patient_id in zip(urgent.tokens, urgent.patient_ids, strict=True):
            await asyncio.sleep(1 / _URGENT_PER_S)
            await driver.drive(stack.port, iter([driver.frames(token, arrest)]), 60, 1)
            accepted[patient_id] = time.monotonic()

    async def watch() -> None:
        async with await psycopg.AsyncConnection.connect(stack.database_url, autocommit=True) as db:
            while len(waits_s) < len(urgent.tokens):
                await asyncio.sleep(0.025)
                query = "SELECT DISTINCT patient_id::text FROM alarms WHERE patient_id = ANY(%s)"
                if accepted:
                    rows = await (await db.execute(query, [list(accepted)])).fetchall()
                    waits_s.extend(time.monotonic() - accepted.pop(row[0]) for row in rows)

    background = (driver.drive(stack.port, each, _URGENT_RUN_S, 32, per_s) for each, per_s in loads)
    await asyncio.wait_for(asyncio.gather(send(), watch(), *background), 300)
    return waits_s
