"""The worker's garment against annotators, a bedside monitor, NeuroKit2 and simulated truth."""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy import stats

from app.sensors.garment import SENSOR
from app.sensors.recording import Results, analyse_recording
from app.sensors.spec import Trace
from app.signals import ecg, respiration
from app.signals._arrays import FloatArray
from benchmarks.default_alarms import raised
from benchmarks.recordings import folder, rates_file, records
from benchmarks.scoring import Score, score
from benchmarks.tables import show
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Heart
from simulators.bodies.garment import BELT_HZ, Phase, belt, electrode_noise

PLOT = Path(__file__).parents[1] / "docs" / "images" / "garment-bland-altman.png"
_BIDMC_HZ = 125
_BIDMC_S = 480

Detector = Callable[[FloatArray, float], FloatArray]


def rates(times_s: FloatArray, length_s: int, window_s: int = 60) -> FloatArray:
    """60 over the mean interval in each window; NaN with fewer than two events."""
    inside = (
        times_s[(times_s >= at) & (times_s < at + window_s)] for at in range(0, length_s, window_s)
    )
    return np.array([60 / np.diff(t).mean() if len(t) > 1 else np.nan for t in inside])


def channel(record: Path, name: str) -> FloatArray:
    return wfdb.rdrecord(str(record), channel_names=[name]).p_signal[:, 0]


def annotated_rates(record: Path) -> FloatArray:
    """Annotators by minutes."""
    marks = pd.read_csv(f"{record}_breaths.csv", skipinitialspace=True)
    return np.array([rates(marks[c].dropna().to_numpy() / _BIDMC_HZ, _BIDMC_S) for c in marks])


def _ours(method: str) -> Detector:
    return lambda x, fs: respiration.detect_breaths(x, fs, method) / fs


def _neurokit(method: str) -> Detector:
    import neurokit2 as nk

    def detect(x: FloatArray, fs: float) -> FloatArray:
        with warnings.catch_warnings(action="ignore"):
            clean = nk.rsp_clean(x, sampling_rate=fs, method=method)
            return np.asarray(nk.rsp_findpeaks(clean, fs, method=method)["RSP_Peaks"]) / fs

    return detect


def _detectors() -> dict[str, Detector]:
    return {
        "`auto`": _ours("auto"),
        "`garment` (the paper's)": _ours("garment"),
        "NeuroKit2 khodadad2018": _neurokit("khodadad2018"),
        "NeuroKit2 biosppy": _neurokit("biosppy"),
    }


def _breathing() -> tuple[FloatArray, dict[str, FloatArray]]:
    signals = [channel(record, "RESP") for record in records("bidmc")]
    both = np.array([annotated_rates(record) for record in records("bidmc")])
    true = both.mean(axis=1)
    found, spent_s = {}, {}
    for name, detect in _detectors().items():
        detect(signals[0], _BIDMC_HZ)
        began = time.process_time()
        breaths = [detect(x, _BIDMC_HZ) for x in signals]
        spent_s[name] = time.process_time() - began
        found[name] = np.array([rates(times_s, _BIDMC_S) for times_s in breaths])

    def row(name: str, error: FloatArray, cost: float | None) -> list[object]:
        halves = [float(np.nanmean(error[k::2])) for k in (0, 1)]
        return [name, float(np.nanmean(error)), 100 * float(np.mean(error <= 2)), *halves, cost]

    peer_s = spent_s["NeuroKit2 khodadad2018"]
    show(
        f"Breathing rate in {true.size} windows of 60 s, bidmc RESP (real; impedance, not a belt)",
        ("Method", "Mean error, /min", "Within 2, %", "First half", "Second half", "CPU, ratio"),
        [
            *(row(name, np.abs(r - true), spent_s[name] / peer_s) for name, r in found.items()),
            row("One annotator against the other", np.abs(both[:, 0] - both[:, 1]), None),
        ],
    )
    return true.ravel(), {
        m: r.ravel() for m, r in zip(SENSOR.methods, found.values(), strict=False)
    }


def _heart() -> tuple[FloatArray, dict[str, FloatArray]]:
    table = pd.read_csv(rates_file("bidmc", "heart_rate_30s.csv")).dropna(subset="monitor_bpm")
    monitor, found = [], {method: [] for method in SENSOR.methods}
    for record in records("bidmc"):
        own, x = table[table.record == int(record.name[-2:])], channel(record, "II")
        monitor += own.monitor_bpm.tolist()
        for method, so_far in found.items():
            beats_s = ecg.detect_beats(x, _BIDMC_HZ, method) / _BIDMC_HZ
            so_far += rates(beats_s, _BIDMC_S, 30)[own.start_s // 30].tolist()
    return np.array(monitor), {method: np.array(values) for method, values in found.items()}


def _agreement() -> None:
    import matplotlib.figure

    figure = matplotlib.figure.Figure(figsize=(9, 5.6), layout="constrained")
    measures = (
        ("Breathing", "annotators", _breathing(), ("0.24 ± 3.83", "0.66")),
        ("Heart", "monitor", _heart(), ("0.26 ± 1.77", "0.36")),
    )
    rows = []
    for plots, (name, against, (true, found), paper) in zip(
        figure.subplots(2, 2, sharey="row"), measures, strict=True
    ):
        rows.append(
            [name, "The paper, on its own 5 people", 150, paper[0], None, paper[1], "> 0.05"]
        )
        for axes, (method, ours) in zip(plots, found.items(), strict=True):
            difference = (ours - true)[np.isfinite(ours - true)]
            bias, spread = difference.mean(), difference.std(ddof=1)
            limits = (bias - 1.96 * spread, bias + 1.96 * spread)
            tests = (
                stats.ttest_1samp(difference, 0),
                stats.kstest(difference, "norm", (bias, spread)),
            )
            figures = f"{bias:.2f} ± {spread:.2f}", "{:.2f} to {:.2f}".format(*limits)
            p_values = ["< 0.01" if t.pvalue < 0.01 else f"{t.pvalue:.2f}" for t in tests]
            rows.append([name, f"`{method}`", len(difference), *figures, *p_values])
            axes.plot((ours + true) / 2, ours - true, ".", alpha=0.5, markersize=5)
            for level, style in zip((bias, *limits), ("-", "--", "--"), strict=True):
                axes.axhline(level, color="black", linestyle=style, linewidth=0.8)
            axes.set_title(f"{name} rate, {method}: {figures[0]}", fontsize=10)
            axes.set(xlabel="Mean of the two, /min", ylabel=f"Ours − {against}, /min")
    table = pd.read_csv(rates_file("bidmc", "heart_rate_30s.csv")).dropna()
    floor = table.ecg_bpm - table.monitor_bpm
    figures = f"{floor.mean():.2f} ± {floor.std():.2f}"
    rows.append(["Heart", "Two of three peer detectors", len(floor), figures, None, None, None])
    show(
        "Agreement on bidmc (real): breathing against the annotators, heart against the monitor",
        ("Rate", "Method", "Pairs", "Bias ± SD", "95 % limits", "Paired t, p", "Normality (KS), p"),
        rows,
    )
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=80, metadata={"Software": None})


def _motion() -> None:
    rows = []
    for activity in ("rest", "walk", "twist"):
        phases = [[Phase(240, rate, activity)] for rate in range(8, 38, 3)]
        belts = [belt(each, 500 + k) for k, each in enumerate(phases)]
        errors = [
            float(
                np.nanmean(
                    [
                        np.abs(rates(detect(b.x, BELT_HZ), 240) - rates(b.breaths_s, 240))
                        for b in belts
                    ]
                )
            )
            for detect in _detectors().values()
        ]
        beats = dict.fromkeys(SENSOR.methods, Score())
        for k, each in enumerate(phases):
            heart = Heart(k, bpm=65 + 5 * k)
            clean = Shirt(heart, front_end=FrontEnd(200, adc_hz=200)).read(0, 240)[0][0] / 200
            x = clean + 1.3 * electrode_noise(each, k, 200)
            for method in beats:
                found_s = ecg.detect_beats(x, 200, method) / 200
                beats[method] += score(heart.beats(0, 240).times_s, found_s, 1)
        found = [f"{s.sensitivity:.1f}, {s.predictivity:.1f}" for s in beats.values()]
        rows.append([activity, *errors, *found])
    show(
        "In motion (simulated): breathing error per minute; then beats found and beats true, in % "
        "(the paper finds 98.5)",
        ("Activity", *_detectors(), "Beats, `auto`", "Beats, `garment`"),
        rows,
    )


def _through_pipeline(x: FloatArray, fs: float, method: str = "auto") -> Results:
    return analyse_recording(SENSOR, {"belt": Trace(x[None], fs)}, method)


def belts() -> dict[str, list[tuple[FloatArray, float]]]:
    listener = pd.read_csv(folder("belt") / "Listener_HpSp.csv", index_col=0)
    violin = pd.read_csv(
        folder("belt") / "Violinist_respiration_repeated_performances.csv", index_col=0
    )
    night = pd.read_csv(folder("belt") / "night_11.csv.gz")
    return {
        "Listener": [(listener[c].dropna().to_numpy(float), 10) for c in listener],
        "Violinist": [(violin[c].dropna().to_numpy(float), 50) for c in violin],
        "Night": [(night.Resp.dropna().to_numpy(float), 20)],
    }


def _real_belts() -> None:
    sets = belts() | {"bidmc": [(channel(r, "RESP"), _BIDMC_HZ) for r in records("bidmc")]}
    rows, peer = [], _neurokit("biosppy")
    for name, signals in sets.items():
        ours, theirs, alarms = [], [], Counter()
        for x, fs in signals:
            results, peer_s = _through_pipeline(x, fs), peer(x, fs)
            alarms.update(pattern for pattern, _ in raised([SENSOR], results))
            for window in results.windows:
                ours.append(window.values.get("respiratory_rate", np.nan))
                theirs.append(rates(peer_s - window.start_s + 20, 30, 30)[0])
        rows.append(
            [
                name,
                round(len(ours) / 6),
                100 * float(np.isfinite(ours).mean()),
                float(np.nanmedian(ours)),
                float(np.nanmedian(np.abs(np.subtract(ours, theirs)))),
                ", ".join(f"{count} {pattern}" for pattern, count in alarms.items()) or "none",
            ]
        )
    show(
        "The whole pipeline (real; the belts have no reference)",
        ("Set", "Minutes", "Measured, %", "Median rate", "Median gap to NeuroKit2", "Alarms"),
        rows,
    )


def _apnoeas() -> None:
    rows = []
    for method in SENSOR.methods:
        delays_s, false = [], 0
        for k in range(60):
            before = Phase(60 + k, 8 + k % 25, ("rest", "walk", "twist")[k % 3])
            body = belt([before, Phase(30, 0), Phase(30, 14)], 900 + k, heart_bpm=50 + k)
            alarms = raised([SENSOR], _through_pipeline(body.x, BELT_HZ, method))
            last_s = body.breaths_s[np.diff(body.breaths_s).argmax()]
            delays_s += [at_s - last_s for name, at_s in alarms if name == "apnoea"][:1]
            unclipped = belt([before, Phase(60, 14, "unclipped")], 900 + k)
            false += len(raised([SENSOR], _through_pipeline(unclipped.x, BELT_HZ, method)))
        rows.append([f"`{method}`", len(delays_s), float(np.median(delays_s)), false])
    show(
        "60 apnoeas of 30 s, and 60 belts unclipped (simulated)",
        ("Method", "Apnoeas alarmed", "Last breath to the window's end, s", "Alarms, unclipped"),
        rows,
    )


def main() -> None:
    _motion()
    _apnoeas()
    _agreement()
    _real_belts()
