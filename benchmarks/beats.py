"""Beat detectors beside their peers: accuracy, noise, speed and memory."""

import csv
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import wfdb

from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg import _mwqrs, detect_beats
from app.signals.ecg._lead import as_lead
from benchmarks import recordings, scoring
from benchmarks.scoring import Annotated, Score
from benchmarks.tables import show
from benchmarks.training.beats import UNSEEN

Detector = Callable[[FloatArray, float], IntArray]

# Sensitivity and positive predictivity of Wqrs, then of MWqrs. The paper prints 16265 as 16256.
_TABLE_3 = {
    "16265m": (100.00, 99.74, 99.99, 99.76),
    "16272m": (97.00, 89.79, 95.76, 95.26),
    "16420m": (99.98, 99.79, 99.87, 99.93),
    "17052m": (99.98, 99.52, 99.87, 99.71),
    "19088m": (100.00, 98.29, 99.95, 98.38),
    "19830m": (99.93, 98.74, 99.84, 99.07),
}


def _detectors() -> dict[str, Detector]:
    import neurokit2 as nk
    import sleepecg
    from wfdb.processing import xqrs_detect

    return {
        "auto": detect_beats,
        "mwqrs": lambda x, fs: detect_beats(x, fs, "mwqrs"),
        "mwqrs, Table 1 limits": lambda x, fs: _mwqrs.detect(as_lead(x), fs, _mwqrs.PAPER),
        "wqrs": lambda x, fs: _mwqrs.detect(as_lead(x), fs, morphology=False),
        "garment": lambda x, fs: detect_beats(x, fs, "garment"),
        "sleepecg": sleepecg.detect_heartbeats,
        "wfdb xqrs": lambda x, fs: xqrs_detect(x, fs, verbose=False),
        "neurokit2": lambda x, fs: nk.ecg_findpeaks(nk.ecg_clean(x, fs), fs)["ECG_R_Peaks"],
    }


class _Run:
    """One detector's beats on one set."""

    def __init__(self, detect: Detector, records: list[Annotated]) -> None:
        self.results = [(record, np.asarray(detect(record.x, record.fs))) for record in records]

    def scores(self, names: Iterable[str] = (), **how: bool) -> list[Score]:
        chosen = [pair for pair in self.results if not names or pair[0].name in names]
        return [record.score(beats, **how) for record, beats in chosen]

    def gross(self, names: Iterable[str] = (), **how: bool) -> Score:
        return sum(self.scores(names, **how), Score())


def _pair(sensitivity: float, predictivity: float) -> str:
    return f"{sensitivity:.2f} / {predictivity:.2f}"


def _clean(title: str, runs: dict[str, _Run], **how: bool) -> None:
    rows = []
    for name, run in runs.items():
        totals = run.gross(**how), run.gross(UNSEEN, **how)
        rows.append(
            (name, *(c for t in totals for c in (_pair(t.sensitivity, t.predictivity), t.errors)))
        )
    header = ("Detector", "All records", "Errors", "Records unseen in training", "Errors")
    show(f"{title}: gross sensitivity / positive predictivity in %", header, rows)


def _noisy(runs: dict[str, _Run]) -> None:
    levels = [(f"118e{decibels}", f"119e{decibels}") for decibels in ("12", "06", "00")]
    show(
        "nstdb: F1 in %; neither these records nor these minutes of noise were trained on",
        ("Detector", "12 dB", "6 dB", "0 dB"),
        [(name, *(run.gross(level).f1 for level in levels)) for name, run in runs.items()],
    )


def _table_3(runs: dict[str, _Run]) -> None:
    paper = np.array(list(_TABLE_3.values()))
    columns = [paper[:, :2], paper[:, 2:]]
    for name, skip in (("wqrs", False), ("mwqrs", False), ("wqrs", True), ("mwqrs", True)):
        scores = runs[name].scores(_TABLE_3, skip_unannotated=skip)
        columns.append(np.array([(one.sensitivity, one.predictivity) for one in scores]))
    rows = [(name, *(_pair(*c[k]) for c in columns)) for k, name in enumerate(_TABLE_3)]
    show(
        "Table 3 of Wang and others; * leaves artifact marks and unannotated stretches unscored",
        ("Record", "Paper's Wqrs", "Paper's MWqrs", "Wqrs", "MWqrs", "Wqrs*", "MWqrs*"),
        [*rows, ("Average", *(_pair(*column.mean(axis=0)) for column in columns))],
    )


def _other_hardware(detectors: dict[str, Detector]) -> None:
    """Against the bedside monitor's own rate, which owes nothing to any detector here."""
    shares: dict[str, list[bool]] = {name: [] for name in detectors}
    for path in recordings.records("bidmc"):
        record = wfdb.rdrecord(str(path))
        x = record.p_signal[:, [name.strip(",") for name in record.sig_name].index("II")]
        with path.with_name(f"{path.name}_numerics.csv").open(encoding="utf-8") as file:
            rows = csv.DictReader(file, skipinitialspace=True)
            monitor = np.array([row["HR"] or "nan" for row in rows], float)[:480].reshape(16, 30)
        for name, detect in detectors.items():
            beats_s = np.asarray(detect(x, record.fs)) / record.fs
            for k in np.flatnonzero(np.isfinite(monitor).all(axis=1)):
                own = beats_s[(beats_s >= 30 * k) & (beats_s < 30 * k + 30)]
                bpm = 60 / np.diff(own).mean() if own.size > 1 else 0
                shares[name].append(abs(bpm - monitor[k].mean()) <= 5)
    show(
        "bidmc (other hardware, 125 Hz, not trained on): 30 s rates within 5 bpm of the monitor's",
        ("Detector", "Windows", "%"),
        [(name, len(agree), 100 * float(np.mean(agree))) for name, agree in shares.items()],
    )


def _speed(detectors: dict[str, Detector], sets: dict[str, list[Annotated]]) -> None:
    names = ("auto", "mwqrs", "garment", "sleepecg")
    rates = np.zeros((len(names), len(sets)))
    for _ in range(3):
        for column, records in enumerate(sets.values()):
            seconds = np.zeros(len(names))
            for record in records:  # in turns, so that a busy spell slows all alike
                for row, name in enumerate(names):
                    started = time.process_time()
                    detectors[name](record.x, record.fs)
                    seconds[row] += time.process_time() - started
            samples = sum(record.x.size for record in records)
            rates[:, column] = np.maximum(rates[:, column], samples / seconds / 1e6)
    show(
        "Million samples per second of one core (and times sleepecg), best of three",
        ("Detector", *sets),
        [
            (name, *(f"{a:.0f} ({a / b:.1f}×)" for a, b in zip(row, rates[-1], strict=True)))
            for name, row in zip(names, rates, strict=True)
        ],
    )


def _memory(detectors: dict[str, Detector], records: list[Annotated]) -> None:
    day = np.resize(np.concatenate([record.x for record in records]), 86_400 * 360)
    rows = []
    for name in ("auto", "mwqrs", "garment", "sleepecg"):
        tracemalloc.start()
        detectors[name](day, 360)
        rows.append((name, round((tracemalloc.get_traced_memory()[1] + day.nbytes) / 1e6)))
        tracemalloc.stop()
    title = f"Peak allocated for 24 h at 360 Hz, with the signal's {day.nbytes / 1e6:.0f} MB"
    show(title, ("Detector", "MB"), rows)


def main() -> None:
    sets = {
        name: [scoring.read(path) for path in recordings.records(name)]
        for name in ("mitdb", "nsrdb", "nstdb")
    }
    detectors = _detectors()

    def run(name: str) -> dict[str, _Run]:
        return {label: _Run(detect, sets[name]) for label, detect in detectors.items()}

    with warnings.catch_warnings(action="ignore"):
        _clean("mitdb", run("mitdb"))
        _noisy(run("nstdb"))
        healthy = run("nsrdb")
        _clean(
            "nsrdb, less artifact marks and unannotated stretches", healthy, skip_unannotated=True
        )
        _table_3(healthy)
        _other_hardware({n: d for n, d in detectors.items() if "Table" not in n and n != "wqrs"})
        _speed(detectors, sets)
        _memory(detectors, sets["mitdb"])
