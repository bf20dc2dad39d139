"""Reviewing a simulated day in three leads; and how far a few corrections mend real records."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from app.readers.excerpt import Excerpt, Track
from app.readers.formats import physionet
from app.sensors.spec import Input
from benchmarks.holter import Cost, measured, upload_and_wait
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
_BASELINE = "Baseline: list the day's windows"
_RELABELS = 8
"""Two actions each, which leaves four of twenty for signing."""


def main() -> None:
    with TemporaryDirectory() as name, Stack(Path(name)) as stack, Api(stack) as api:
        _a_day(api, Path(name))
        _real_records(api)


def _a_day(api: Api, folder: Path) -> None:
    heart = Heart(seed=1, ectopic_share=0.18, events=(Event("af", 1200, 600, 95),))
    hour = Shirt(heart, front_end=FrontEnd(_FS, 200, _FS)).read(0, 3600)[0]
    # Loads the compiled code in the worker and the gateway, as on a server that has been running.
    warm = Review(api, api.patient())
    warm.upload(_write(folder / "hour", hour, 1))
    warm.correct("relabel", beats_s=warm.items("review/groups")[0]["examples_s"], label="Q")

    review, paths = Review(api, api.patient()), _write(folder / "day", hour, _HOURS)
    steps: dict[str, list[Cost]] = defaultdict(list)

    @contextmanager
    def step(name: str) -> Iterator[None]:
        with measured(psutil.Process(api.stack.process.pid)) as cost:
            yield
        steps[name].append(cost)

    with step("Upload, until the review is open"):
        upload_and_wait(api, review.patient_id, paths)
        _open(review)
    day = (_START.timestamp(), _START.timestamp() + 3600 * _HOURS)
    groups = review.items("review/groups")
    usual = min(groups, key=lambda each: abs(each["count"] - _GROUP_BEATS))
    # The worst case: every normal beat is called ventricular, which makes thousands of runs.
    largest = max(groups, key=lambda each: each["count"])
    for _ in range(_REPEATS):
        with step("Open the review"):
            _open(review)
        for group in (usual, largest):
            label, beats = "V" if group["label"] == "N" else "N", f"{group['count']:,} beats"
            with step(f"Relabel a group of {beats} from {group['label']} to {label}"):
                made = review.correct("relabel", group=group["id"], span=day, label=label)
            with step(f"Open the review with those {beats} corrected"):
                _open(review)
            with step(f"Undo the correction of {beats}"):
                review.undo(made).raise_for_status()
        with step(_BASELINE):
            review.items("windows", limit=10_000)
    with step("Reanalyse"):
        review.reanalyse()
    baseline_s = median(cost.wall_s for cost in steps[_BASELINE])
    rows = []
    for name, costs in steps.items():
        wall_s, cpu_s = median(c.wall_s for c in costs), median(c.cpu_s for c in costs)
        peak_mb = round(max(cost.peak_mb for cost in costs))
        rows.append([name, f"{wall_s:.2f}", f"{wall_s / baseline_s:.1f}", f"{cpu_s:.2f}", peak_mb])
    beats = sum(review.get()["beats"].values())
    show(
        f"{_HOURS} h in three leads at {_FS} Hz, with {beats:,} beats",
        ["Step", "Seconds", "Times the baseline", "CPU seconds, busiest process", "Peak MB"],
        rows,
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


def _real_records(api: Api) -> None:
    """Every second record. The distances between shapes were checked on the others."""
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
