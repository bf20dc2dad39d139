"""Reviewing a simulated day in three leads; and how far a few corrections mend real records."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

from app.readers.excerpt import Excerpt, Track
from app.readers.formats import physionet
from app.sensors.spec import Input
from benchmarks.holter import measured
from benchmarks.recordings import records
from benchmarks.tables import show
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.review.recorded import Review
from tests.review.reference import Reference
from tests.stack import Api, Stack

_FS, _HOURS, _REPEATS = 250, 24, 3
_START = datetime(2024, 3, 1, 8, tzinfo=UTC)
_GROUP_BEATS = 10_000
_RELABELS = 9
"""Two actions each, which leaves two of twenty."""


def main() -> None:
    with TemporaryDirectory() as name, Stack(Path(name)) as stack, Api(stack) as api:
        _a_day(api, Path(name))
        _real_records(api)


def _a_day(api: Api, folder: Path) -> None:
    heart = Heart(seed=1, ectopic_share=0.15, events=(Event("af", 1200, 600, 95),))
    hour = Shirt(heart, front_end=FrontEnd(_FS, 200, _FS)).read(0, 3600)[0]
    # Loads the compiled code in the worker and the gateway, as on a server that has been running.
    warm = Review(api, api.patient())
    warm.upload(_write(folder / "hour", hour, 1))
    warm.correct("relabel", beats_s=warm.items("review/groups")[0]["examples_s"], label="Q")

    review, paths = Review(api, api.patient()), _write(folder / "day", hour, _HOURS)
    with measured(psutil.Process(api.stack.process.pid)) as cost:
        review.upload(paths)
        _open(review)
    day = (_START.timestamp(), _START.timestamp() + 3600 * _HOURS)
    large = [g for g in review.items("review/groups") if g["count"] >= _GROUP_BEATS]
    # Not a normal group, if there is another: calling ectopy normal makes the most HRV to measure.
    group = min(large, key=lambda each: (each["label"] == "N", each["count"]))
    label = "V" if group["label"] == "N" else "N"
    opening, relabelling, reopening, undoing = [], [], [], []
    for _ in range(_REPEATS):
        opening.append(_seconds(lambda: _open(review)))
        relabelling.append(
            _seconds(lambda: review.correct("relabel", group=group["id"], span=day, label=label))
        )
        reopening.append(_seconds(lambda: _open(review)))
        undoing.append(
            _seconds(lambda: review.undo(review.items("corrections")[0]).raise_for_status())
        )
    baseline_s = median(_seconds(lambda: review.items("windows", limit=10_000)) for _ in opening)
    steps = {
        "Upload, until the review is open": cost.wall_s,
        "Open the review": median(opening),
        f"Relabel a group of {group['count']:,} beats": median(relabelling),
        "Open it with that correction": median(reopening),
        "Undo it": median(undoing),
        "Reanalyse": _seconds(review.reanalyse),
        "Baseline: list the day's windows": baseline_s,
    }
    beats = sum(review.get()["beats"].values())
    show(
        f"{_HOURS} h, three leads at {_FS} Hz, {beats:,} beats; the largest process took "
        f"{cost.peak_mb:.0f} MB, and the busiest {cost.cpu_s:.1f} s of CPU for the upload",
        ["Step", "Seconds", "Times the baseline"],
        [[step, f"{s:.2f}", f"{s / baseline_s:.1f}"] for step, s in steps.items()],
    )


def _write(path: Path, hour: np.ndarray, hours: int) -> list[Path]:
    """The other leads are scaled copies with noise of their own, which is all that speed needs."""
    spec, noise = Input("ecg", "ECG", ("II",), _FS, "mV", 200), np.random.default_rng(1)
    leads = {"II": hour} | {
        name: (scale * hour + noise.normal(0, 3, hour.shape)).astype(np.int16)
        for name, scale in (("V1", -0.6), ("V5", 0.9))
    }
    tracks = [Track(replace(spec, channels=(n,)), np.tile(x, hours)) for n, x in leads.items()]
    physionet.write(Excerpt(_START, tracks), path)
    return [path.with_suffix(".hea"), path.with_suffix(".dat")]


def _open(review: Review) -> None:
    """The page's requests, in its order, up to the thumbnails of its first dozen groups."""
    review.get("review/revision")
    shown = review.get()
    device = {"device_id": shown["sources"][0]["device_id"]}
    strip = {"start": shown["start"], "end": _START.replace(second=20).isoformat()}
    with ThreadPoolExecutor(6) as pool:
        others = [
            pool.submit(review.get, "review/beats"),
            pool.submit(review.get, "signal", **strip),
        ]
        others += (
            pool.submit(review.get, "review/snippets", start_s=group["examples_s"], **device)
            for group in review.items("review/groups")[:12]
        )
        for each in others:
            each.result()


def _seconds(work: Callable[[], Any]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


def _real_records(api: Api) -> None:
    """Every second record; the others set the distances between shapes."""
    rows = []
    for name in ("mitdb", "svdb"):
        results = np.array([_mend(api, record) for record in records(name)[1::2]])
        reference, before, after, wrong_before, wrong_after = results.T
        within = [
            int((np.abs(count - reference) <= 0.02 * reference).sum()) for count in (before, after)
        ]
        rows.append(
            [name, len(results), reference.sum(), wrong_before.sum(), wrong_after.sum(), *within]
        )
    header = ["Set", "Records", "V beats", "Wrong before", "Wrong after"]
    show(
        f"Up to {_RELABELS} groups relabelled in each record, chosen by the reference",
        [*header, "Counts within 2 % before", "After"],
        rows,
    )


def _mend(api: Api, record: Path) -> tuple[int, ...]:
    review = Review(api, api.patient())
    reference = Reference(review, record)
    count, wrong = review.get()["beats"]["V"], reference.wrong()
    for group, label in reference.mends()[:_RELABELS]:
        review.correct("relabel", group=group, span=reference.span, label=label)
    return reference.count, count, review.get()["beats"]["V"], wrong, reference.wrong()
