"""HRV from detected beats against HRV from the annotations, and against NeuroKit2."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.signals import hrv, rhythm
from app.signals._arrays import FloatArray
from app.signals.ecg import detect_beats
from benchmarks import recordings, scoring
from benchmarks.scoring import Annotated
from benchmarks.tables import show

Series = tuple[FloatArray, FloatArray]
_Method = Callable[[Annotated], Series]

_TIME_DOMAIN = ("avnn", "sdnn", "rmssd", "pnn50")
_NORMAL = "NLRBej/f"
_TABLE_4 = {"nsrdb": (99.1, 98.9, 98.7, 98.4), "mitdb": (98.4, 96.7, 97.0, 97.7)}


def annotated(record: Annotated) -> Series:
    """The reference's NN intervals. One that holds an artifact mark may hide an unmarked beat."""
    times_s = record.beats / record.fs
    rr_ms = np.diff(times_s, prepend=np.nan) * 1000
    normal = np.isin(list(record.symbols), list(_NORMAL))
    clear = np.diff(np.searchsorted(record.artifacts, record.beats), prepend=0) == 0
    return times_s, np.where(normal & np.roll(normal, 1) & clear & (rr_ms < 3000), rr_ms, np.nan)


def annotated_on_peaks(record: Annotated) -> Series:
    """The same beats and labels, each moved to the signal's extreme within 50 ms."""
    reach = round(0.05 * record.fs)
    near = record.x.take(record.beats[:, None] + np.arange(-reach, reach + 1), mode="clip")
    usual = np.median(near, axis=0)
    sign = np.sign(usual.max() + usual.min() - 2 * np.median(usual))
    return annotated(replace(record, beats=record.beats + (sign * near).argmax(axis=1) - reach))


def on_the_node(record: Annotated) -> Series:
    times_s = detect_beats(record.x, record.fs, "mwqrs") / record.fs
    return times_s, hrv.normal_intervals(times_s)


def on_the_server(record: Annotated) -> Series:
    beats = rhythm.analyse(record.x, record.fs)
    return beats.times_s, beats.nn_ms


def accuracy(record: Annotated, method: _Method, reference: _Method = annotated) -> FloatArray:
    """For each five minutes and measure, 100 less the error in % (for pNN50, in points)."""
    times_s, nn_ms = method(record)
    nn_ms[scoring.inside(times_s * record.fs, record.unannotated())] = np.nan
    truth, rows = reference(record), []
    for start_s in range(0, int(record.x.size / record.fs) - 299, 300):
        ours, theirs = (
            np.array([getattr(result, name) for name in _TIME_DOMAIN], float)
            for result in (hrv.time_domain(*_window(s, start_s)) for s in ((times_s, nn_ms), truth))
        )
        rows.append(100 - 100 * np.minimum(np.abs(ours - theirs) / np.r_[theirs[:3], 100], 1))
    return np.array(rows)


def neurokit_measures(times_s: FloatArray, nn_ms: FloatArray) -> dict[str, float]:
    import neurokit2 as nk

    # The public hrv_nonlinear also fits dozens of fractal measures, which takes seconds.
    from neurokit2.hrv.hrv_nonlinear import _hrv_nonlinear_poincare

    intervals = {"RRI": nn_ms, "RRI_Time": times_s}
    with warnings.catch_warnings(action="ignore"):
        timed, spread = nk.hrv_time(intervals), _hrv_nonlinear_poincare(nn_ms, out={})
        bands = nk.hrv_frequency(intervals, normalize=False)
    columns = {
        "avnn": timed.HRV_MeanNN,
        "sdnn": timed.HRV_SDNN,
        "rmssd": timed.HRV_RMSSD,
        "pnn50": timed.HRV_pNN50,
        "lf": bands.HRV_LF,
        "hf": bands.HRV_HF,
        "lf_hf": bands.HRV_LFHF,
    }
    measures = {name: float(column.iloc[0]) for name, column in columns.items()}
    return measures | {"sd1": spread["SD1"], "sd2": spread["SD2"]}


def _window(series: Series, start_s: float) -> Series:
    within = (series[0] >= start_s) & (series[0] < start_s + 300)
    return series[0][within], series[1][within]


def _table_4(sets: dict[str, list[Annotated]]) -> None:
    rows = []
    for name, records in sets.items():
        rows.append((name, "Wang and others, Table 4", *_TABLE_4[name], None))
        for label, *methods in (
            ("mwqrs, timing alone", on_the_node),
            ("The same, annotations moved onto the peaks", on_the_node, annotated_on_peaks),
            ("auto", on_the_server),
        ):
            windows = np.concatenate([accuracy(record, *methods) for record in records])
            both = zip(np.nanmean(windows, axis=0), np.nanmedian(windows, axis=0), strict=True)
            cells = [f"{mean:.1f} ({median:.1f})" for mean, median in both]
            rows.append((name, label, *cells, int(np.isfinite(windows[:, 0]).sum())))
    show(
        "HRV accuracy against the annotations in %: mean (median) of five-minute windows",
        ("Set", "Beats", "AVNN", "SDNN", "RMSSD", "pNN50", "Windows"),
        rows,
    )


def _beside_neurokit(records: list[Annotated]) -> None:
    windows = [_window(annotated(r), start) for r in records for start in range(300, 7500, 600)]
    windows = [w for w in windows if np.isfinite(w[1]).all() and w[1].sum() > 295_000]
    hrv.measure(*windows[0])
    started = time.process_time()
    ours = [hrv.measure(*window) for window in windows]
    each_ms = 1000 * (time.process_time() - started) / len(windows)
    theirs = [neurokit_measures(*window) for window in windows]
    rows = []
    for name in theirs[0]:
        pairs = [(getattr(a, name), b[name]) for a, b in zip(ours, theirs, strict=True)]
        apart = [100 * abs(a - b) / b for a, b in pairs if b]
        rows.append((name, float(np.median(apart)), max(apart)))
    show(
        f"Difference from NeuroKit2 in %, on {len(windows)} unbroken five-minute windows of nsrdb",
        ("Measure", "Median", "Largest"),
        rows,
    )
    print(f"\nAll nine measures of one window take {each_ms:.2f} ms.")


def main() -> None:
    sets = {name: [scoring.read(path) for path in recordings.records(name)] for name in _TABLE_4}
    _table_4(sets)
    _beside_neurokit(sets["nsrdb"])
