"""The mattress: Peng's tables in simulation, two real bed sensors, and a whole night."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import cache

import numpy as np

from app.sensors.mattress import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from app.signals._arrays import FloatArray
from app.signals.mattress import _paper, vitals
from benchmarks.recordings import folder
from benchmarks.tables import show
from simulators.bodies.mattress import Sleeper
from simulators.scenarios.mattress import night

_WINDOWS_S = (60, 30, 10)
# Peng's tables 4 to 6 (heart) and 1 to 3 (breathing).
PAPER = {
    "wavelet": ((98.11, 96.01, 92.94), (98.95, 96.25, 92.59)),
    "eemd": ((96.19, 94.20, 91.56), (95.12, 91.81, 86.18)),
    "smoothing": ((95.08, 93.51, 93.38), (96.06, 96.00, 93.56)),
}
PAPER_RANGE, WIDE_RANGE = ((70, 75), (18, 24)), ((40, 120), (8, 30))
Ranges = tuple[tuple[int, int], tuple[int, int]]
Referenced = list[tuple[FloatArray, float, float]]
"""Windows of 30 s, each with its sample rate and reference heart rate."""


def accuracy(method: str, ranges: Ranges, window_s: int, people: int) -> FloatArray:
    """Heart, then breathing: one minus Peng's equation 18, in %. No number scores 0."""
    rng, scores = np.random.default_rng(2019), []
    for seed in range(1000, 1000 + people):
        sleeper = Sleeper(seed, rng.uniform(*ranges[0]), rng.uniform(*ranges[1]))
        found = vitals(sleeper.millivolts(0, window_s), 100, method)
        rates = np.array([found.heart_rate or 0, found.respiratory_rate or 0])
        scores.append(1 - np.abs(rates / sleeper.true_rates(0, window_s) - 1))
    return 100 * np.mean(scores, axis=0)


@cache
def piezo_windows() -> Referenced:
    windows = []
    for subject in sorted(folder("bed").glob("Subject*")):
        x = np.loadtxt(subject / f"{subject.name.split('_')[1]}.csv")
        rates = np.loadtxt(subject / "heartrates.csv", delimiter=",")[:, 1]
        parts = zip(np.split(x, len(rates)), rates, strict=True)
        windows += [(part, 226.0, float(rate)) for part, rate in parts if rate > 0]
    return windows


@cache
def mat_windows() -> Referenced:
    _, x, pulse = np.loadtxt(folder("bed") / "fibre_mat.csv", delimiter=",", skiprows=1).T
    starts = range(0, x.size - 1499, 1500)
    return [(x[k : k + 1500], 50.0, float(pulse[k : k + 1500].mean())) for k in starts]


def errors_bpm(windows: Referenced, method: str) -> FloatArray:
    """NaN where there is no number."""
    return np.abs([(vitals(x, fs, method).heart_rate or np.nan) - rate for x, fs, rate in windows])


def _heartpy_errors_bpm(windows: Referenced) -> FloatArray:
    import heartpy

    errors = []
    for x, fs, rate in windows:
        wave = heartpy.filter_signal(x, (0.7, 3.5), fs, order=3, filtertype="bandpass")
        try:
            errors.append(abs(heartpy.process(wave, fs)[1]["bpm"] - rate))
        except heartpy.exceptions.BadSignalWarning:
            errors.append(np.nan)
    return np.array(errors)


def _simulated() -> Iterator[list[object]]:
    best = np.max(list(PAPER.values()), axis=0)
    for method in (*PAPER, "auto"):
        ranges, people = (WIDE_RANGE, 200) if method == "auto" else (PAPER_RANGE, 40)
        ours = np.transpose([accuracy(method, ranges, w, people) for w in _WINDOWS_S])
        for k, name in enumerate(("heart", "breathing")):
            theirs = PAPER.get(method, best)[k]
            cells = [f"{a:.2f} ({b:.2f})" for a, b in zip(ours[k], theirs, strict=True)]
            yield [method, name, "{}–{}".format(*ranges[k]), *cells]


def _costs() -> Iterator[list[object]]:
    x = Sleeper(0, 72, 20).millivolts(0, 10)[4]
    x -= x.mean()
    measured = {}
    for method in ("smoothing", "wavelet", "eemd"):
        _paper.rates(x, method)
        began = time.process_time()
        for _ in range(20):
            _paper.rates(x, method)
        took_ms = 1000 * (time.process_time() - began) / 20
        tracemalloc.start()
        _paper.rates(x, method)
        measured[method] = took_ms, tracemalloc.get_traced_memory()[1] / 1000
        tracemalloc.stop()
    tables_7_8 = {"smoothing": (214_041, 8), "wavelet": (239_384, 170), "eemd": (9_913_000, 46)}
    for method, (took_ms, peak_kb) in measured.items():
        operations, paper_kb = tables_7_8[method]
        ratios = took_ms / measured["smoothing"][0], operations / tables_7_8["smoothing"][0]
        yield [method, took_ms, *ratios, round(peak_kb), paper_kb]


def _whole_night() -> Iterator[list[object]]:
    story = night(1000)
    sleeper = Sleeper(1000, 61, 14, story, swing=0.05)
    traces = {"pressure": Trace(sleeper.millivolts(0, 8 * 3600), 100)}
    began = time.process_time()
    windows = analyse_recording(SENSOR, traces).windows
    yield ["CPU time, s", time.process_time() - began, None]

    places = [move.column for move in story.moves]
    pairs = zip([places[-1], *places], places, strict=False)
    turns = sum(a is not None and b is not None and abs(a - b) > 1.5 for a, b in pairs)
    for metric, truth in (("turns", turns), ("bed_exits", places.count(None))):
        yield [metric, int(sum(w.values[metric] for w in windows)), truth]
    yield [
        "windows with signal lost",
        sum(w.values.get("bed_signal_lost_s", 0) > 0 for w in windows),
        0,
    ]
    yield ["windows with apnoea", sum(w.values.get("apnoea_s", 0) > 0 for w in windows), 0]
    in_bed = [w for w in windows if w.values["in_bed_s"] == 10]
    for k, metric in enumerate(("heart_rate", "respiratory_rate")):
        errors = [
            abs(w.values[metric] - sleeper.true_rates(w.start_s - 20, w.start_s + 10)[k])
            for w in in_bed
            if metric in w.values
        ]
        share = f"{len(errors) / len(in_bed):.1%} of windows in bed"
        yield [
            f"{metric}: mean and worst error",
            f"{np.mean(errors):.2f}, {max(errors):.2f} ({share})",
            0,
        ]


def _real() -> Iterator[list[object]]:
    for name, windows in (("piezo", piezo_windows()), ("fibre mat", mat_windows())):
        rates = np.array([rate for *_, rate in windows])
        results = {method: errors_bpm(windows, method) for method in SENSOR.methods}
        results["HeartPy, 0.7–3.5 Hz"] = _heartpy_errors_bpm(windows)
        results["the references' median"] = np.abs(rates - np.median(rates))
        for method, errors in results.items():
            given = errors[np.isfinite(errors)]
            mean = float(given.mean()) if given.size else None
            yield [
                name,
                method,
                f"{given.size} of {errors.size}",
                mean,
                f"{np.mean(errors <= 5):.0%}",
            ]


def main() -> None:
    show(
        "Accuracy in %, simulated (the paper's figure; for auto, its best)",
        ("Method", "Rate", "Range, /min", "60 s", "30 s", "10 s"),
        _simulated(),
    )
    show(
        "Cost of the paper's methods for 10 s of one channel, simulated",
        (
            "Method",
            "ms",
            "Time ÷ smoothing",
            "Paper's operations ÷ smoothing",
            "Peak kB",
            "Paper's kB",
        ),
        _costs(),
    )
    show("An 8 h night of 18 channels with auto, simulated", ("", "Found", "Truth"), _whole_night())
    show(
        "Heart rate in 30 s windows, real",
        ("Sensor", "Method", "Windows measured", "Mean error, bpm", "All windows within 5"),
        list(_real()),
    )
