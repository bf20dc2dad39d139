"""A Holter recording at 250 Hz, from upload to processed, and through `heartloom analyze`."""

import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from app.readers.excerpt import Excerpt, Track
from app.readers.formats import edf, physionet
from app.sensors.spec import Input
from benchmarks.tables import show
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.stack import HEARTLOOM, Api, Stack

_FS = 250
_START = datetime(2024, 3, 1, 8, tzinfo=UTC)
_CASES = (("WFDB", 6), ("WFDB", 24), ("EDF+", 24), ("CSV", 24))


@dataclass
class Cost:
    wall_s: float = 0
    cpu_s: float = 0
    peak_mb: float = 0


def main() -> None:
    heart = Heart(seed=1, ectopic_share=0.01, events=(Event("af", 1200, 600, 95),))
    hour = Shirt(heart, front_end=FrontEnd(_FS, 200, _FS)).read(0, 3600)[0]
    with TemporaryDirectory() as name:
        folder = Path(name)
        files = {case: _write(folder, hour, *case) for case in (("WFDB", 1), *_CASES)}
        header = ["File", "Hours", "MB", "Seconds", "CPU seconds", "CPU s per hour", "Peak MB"]
        with Stack(folder) as stack, Api(stack) as api:
            upload_and_wait(api, api.patient(), files["WFDB", 1])
            processes = psutil.Process(stack.process.pid)
            rows = []
            for case in _CASES:
                with measured(processes) as cost:
                    upload_and_wait(api, api.patient(), files[case])
                rows.append(_row(case, files[case], cost))
        show("Upload to processed", header, rows)
        report = ("--report", str(folder / "report.html"))
        rows = [_row(case, files[case], _analyze(files[case][0], *report)) for case in _CASES]
        show("`heartloom analyze --report`", header, rows)
        _compare_with_sleepecg(files["WFDB", 24][0], np.tile(hour[0] / 200, 24))


def _compare_with_sleepecg(path: Path, day_mv: np.ndarray) -> None:
    import sleepecg

    ours_s, peer_s = [], []
    for _ in range(3):
        ours_s.append(_analyze(path, "--json").cpu_s)
        began = time.process_time()
        sleepecg.detect_heartbeats(day_mv, _FS)
        peer_s.append(time.process_time() - began)
    # The least, since mapping fresh memory can take sleepecg longer than its work does.
    show(
        "CPU seconds for 24 h, the least of three",
        ["`heartloom analyze`, start to end", "sleepecg's beat detection alone", "Ratio"],
        [[min(ours_s), min(peer_s), min(ours_s) / min(peer_s)]],
    )


def _write(folder: Path, hour: np.ndarray, form: str, hours: int) -> list[Path]:
    path = folder / f"holter{hours}"
    spec = Input("ecg", "ECG", ("II",), _FS, "mV", 200)
    excerpt = Excerpt(_START, [Track(spec, np.tile(hour, hours))])
    if form == "WFDB":
        physionet.write(excerpt, path)
        return [path.with_suffix(".hea"), path.with_suffix(".dat")]
    if form == "EDF+":
        edf.write(excerpt, path.with_suffix(".edf"))
        return [path.with_suffix(".edf")]
    ends = [f".{4 * (n % _FS):03},{count / 200}\n" for n, count in enumerate(hour[0].tolist())]
    with path.with_suffix(".csv").open("w") as file:
        file.write("time [s],ECG [mV]\n")
        for second in range(3600 * hours):
            first = second % 3600 * _FS
            file.write(str(second).join(["", *ends[first : first + _FS]]))
    return [path.with_suffix(".csv")]


def upload_and_wait(api: Api, patient_id: str, paths: list[Path]) -> None:
    uploads = f"/patients/{patient_id}/uploads"
    files = [("file", (path.name, path.open("rb"))) for path in paths]
    upload = api.post(uploads, files=files).raise_for_status().json()
    while upload["state"] != "done":
        assert upload["state"] != "failed", upload["error"]
        time.sleep(0.2)
        upload = api.ok("GET", f"{uploads}/{upload['id']}")


def _analyze(path: Path, *options: str) -> Cost:
    command = [*HEARTLOOM, "analyze", str(path), *options]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process,
        measured(psutil.Process(process.pid)) as cost,
    ):
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    return cost


@contextmanager
def measured(root: psutil.Process) -> Iterator[Cost]:
    """The most CPU time and memory that the process, or any one below it, took."""
    cost, done = Cost(), threading.Event()
    family = [root, *root.children(recursive=True)]
    before: dict[psutil.Process, float] = {}
    used = dict.fromkeys(family, 0.0)

    def look() -> None:
        for process in family:
            # Postgres starts and ends processes of its own all the time.
            with suppress(psutil.NoSuchProcess):
                cost.peak_mb = max(cost.peak_mb, process.memory_info().rss / 1e6)
                cpu_s = sum(process.cpu_times()[:2])
                used[process] = cpu_s - before.setdefault(process, cpu_s)

    def watch() -> None:
        while not done.wait(0.05):
            look()
        look()

    look()
    watcher, began = threading.Thread(target=watch), time.monotonic()
    watcher.start()
    try:
        yield cost
    finally:
        cost.wall_s = time.monotonic() - began
        done.set()
        watcher.join()
        cost.cpu_s = max(used.values())


def _row(case: tuple[str, int], paths: list[Path], cost: Cost) -> list[object]:
    size_mb = round(sum(path.stat().st_size for path in paths) / 1e6)
    times = f"{cost.wall_s:.1f}", f"{cost.cpu_s:.1f}", cost.cpu_s / case[1]
    return [*case, size_mb, *times, round(cost.peak_mb)]
