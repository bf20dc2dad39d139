"""Shirts that stream in real time, and how late their arrests alarm; then summaries' throughput."""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.platform import baseline, costs, real_time
from benchmarks.platform.fleet import Fleet, stored_per_s
from benchmarks.platform.real_time import MATTRESS, PVDF, SHIRT, Group, Outcome
from benchmarks.tables import show
from simulators.scenarios import catalogue
from tests.stack import Api, Stack

_PARTS = ("idle", "streaming", "ward", "mixed", "summaries")
_SUMMARIES_S = 12
_BATCH = 288
_OTHERS = 10


def main(*options: str) -> None:
    parser = argparse.ArgumentParser(prog="./run benchmark load", description=__doc__)
    parser.add_argument("--shirts", type=int, nargs="+", default=[500], help="a run for each")
    parser.add_argument("--seconds", type=int, default=300, help="of each run, after its lead-in")
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    given = parser.parse_args(options)
    if given.seconds < 20 or min(given.shirts) < 1:
        parser.error("a run needs a shirt and 20 seconds")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    if outcomes := dict(_runs(given.parts, given.shirts, given.seconds)):
        _show(outcomes)
    if "summaries" in given.parts:
        _summaries()


def _runs(
    parts: Sequence[str], counts: Sequence[int], seconds: int
) -> Iterator[tuple[str, Outcome]]:
    def shirts(count: int) -> Group:
        return Group(SHIRT, count, min(count, seconds - SHIRT.limit_s))

    if "idle" in parts:
        groups = [Group(SHIRT, 10, 10)]
        if "mixed" in parts:
            groups += [Group(MATTRESS, 1, 1), Group(PVDF, 1, 1)]
        yield "Idle", _run(groups, MATTRESS.limit_s if "mixed" in parts else 22)
    for count in counts if "streaming" in parts else ():
        yield f"{count:,} shirts", _run([shirts(count)], seconds)
    if "ward" in parts:
        beside = partial(_wall_and_upload, _holter(), seconds)
        name = f"{counts[0]:,} shirts, the wall and 24 h uploads"
        yield name, _run([shirts(counts[0])], seconds, beside)
    if "mixed" in parts:
        others = [Group(story, _OTHERS, _OTHERS) for story in (MATTRESS, PVDF)]
        name = f"{counts[0]:,} shirts, {_OTHERS} mattresses and {_OTHERS} PVDF sensors"
        yield name, _run([shirts(counts[0]), *others], max(seconds, MATTRESS.limit_s))


@contextmanager
def _stack(*arguments: str) -> Iterator[Stack]:
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder), *arguments) as stack:
        yield stack


def _run(
    groups: Sequence[Group],
    seconds: int,
    beside: Callable[[Stack], None] | None = None,
) -> Outcome:
    with _stack() as stack:
        return real_time.run(stack, groups, seconds, beside)


def _holter() -> bytes:
    from scipy.signal import resample_poly

    scenario = catalogue()["ectopic"]
    counts = scenario.build(2).read(0, 1800)[0][0] * 1000.0 / scenario.counts_per_mv
    half_hour = resample_poly(counts, 250, round(scenario.sample_rate_hz)).round().astype(int)
    return ("\n".join(map(str, half_hour)) + "\n").encode() * 48


def _wall_and_upload(holter: bytes, seconds: int, stack: Stack) -> None:
    """Reads the wall's feed to the end, and starts a new upload whenever the last is done."""
    end, look_at, upload = time.monotonic() + seconds, 0.0, None
    with Api(stack) as api, api.stream("GET", "/wall") as feed:
        for _ in feed.raise_for_status().iter_bytes():
            if (now := time.monotonic()) > end:
                return
            if now < look_at:
                continue
            look_at = now + 2
            if upload is None or api.ok("GET", upload)["state"] == "done":
                path, form = f"/patients/{api.patient()}/uploads", {"fs": "250", "unit": "uV"}
                answer = api.post(path, data=form, files={"file": ("holter.txt", holter)})
                upload = f"{path}/{answer.raise_for_status().json()['id']}"
    raise RuntimeError("the wall's feed ended early")


def _show(outcomes: dict[str, Outcome]) -> None:
    show(
        "Onset of an arrest to its stored alarm",
        ["Load", "Arrest seen by", "Arrests", "Median s", "99th percentile s", "Worst s"],
        (
            [name, catalogue()[story.calm].kind, len(delays_s), *_spread(delays_s)]
            for name, outcome in outcomes.items()
            for story, delays_s in outcome.delays_s.items()
        ),
    )
    show(
        "Greatest in the first half of the run → in the second",
        ["Load", "Inbox age s", "Final pass overdue s", "Memory MiB", "Banner", "Caught up in s"],
        (
            [name, *_halves(outcome), round(outcome.caught_up_s)]
            for name, outcome in outcomes.items()
        ),
    )
    parts = (*costs.PARTS, "driver")
    show(
        "CPU ms for each frame",
        ["Load", *(part.capitalize() for part in parts)],
        (
            [name, *(outcome.cpu_ms.get(part, 0.0) for part in parts)]
            for name, outcome in outcomes.items()
            if name != "Idle"
        ),
    )


def _spread(delays_s: Sequence[float]) -> list[float]:
    return np.percentile(delays_s, (50, 99, 100), method="higher").tolist()


def _halves(outcome: Outcome) -> list[str]:
    half = len(outcome.samples) // 2
    early, late = (np.max(own, axis=0) for own in (outcome.samples[:half], outcome.samples[half:]))
    figures = [
        f"{early[n]:,.{digits}f} → {late[n]:,.{digits}f}" for n, digits in enumerate((2, 1, 0))
    ]
    return [*figures, "yes" if any(sample.banner for sample in outcome.samples) else "no"]


def _summaries() -> None:
    with _stack("--workers", "2") as stack:
        fleet = Fleet.enrol(stack, "summaries-", 5000)
        stored_per_s(stack, fleet.summaries(1), 3)
        bare = baseline.requests_per_s(stack, _SUMMARIES_S)
        single = stored_per_s(stack, fleet.summaries(1), _SUMMARIES_S)
        batched = _BATCH * stored_per_s(stack, fleet.summaries(_BATCH), _SUMMARIES_S, connections=4)
    show(
        "Summaries, until observations and alarms are stored",
        ["Work", "Measured", "Times the baseline"],
        [
            ["Baseline: one INSERT a request", f"{bare:,.0f} /s", 1.0],
            ["One summary a request, 5,000 devices", f"{single:,.0f} /s", single / bare],
            [f"Summaries in batches of {_BATCH}", f"{batched:,.0f} /s", batched / bare],
        ],
    )
