"""The piezoelectric array: pulse rate, transit time and blood-flow speed."""

import csv
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from app.sensors.piezo import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from app.signals import doppler, pulse
from app.signals._arrays import FloatArray
from benchmarks.recordings import rates_file, records
from benchmarks.tables import show
from simulators.bodies.piezo import Artery
from simulators.bodies.piezo_array import DOPPLER_HZ, PULSE_HZ, Array

_METHODS = ("okano", "auto")
_PLETH_HZ = 125
_WINDOW_S = 30


def main() -> None:
    _pulses()
    _speeds()
    _bedside()


def _bodies(noise: float) -> Iterator[Artery]:
    rng = np.random.default_rng(2019)
    for seed in range(100, 120):
        yield Artery(
            seed=seed,
            bpm=rng.uniform(50, 120),
            wave_m_s=rng.uniform(5, 14),
            rise_s=rng.uniform(0.08, 0.13),
            reflection=rng.uniform(0.2, 0.6),
            reflection_s=rng.uniform(0.12, 0.28),
            noise=noise,
        )


def _rms(errors: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _pulses() -> None:
    rows: list[tuple[object, ...]] = [
        ("Okano 2019, two people (real)", None, None, "0.74, 0.83", None, None)
    ]
    for noise in (0.01, 0.05):
        signals = [(body, Array(body).read_mv(0, 60)[0]) for body in _bodies(noise)]
        for method in _METHODS:
            rates: list[float] = []
            delays: list[float] = []
            found = due = 0
            for body, (near, far) in signals:
                true_s = body.beats_s(-2, 62)
                beats_s = pulse.detect_beats(near, PULSE_HZ, method) / PULSE_HZ
                match = np.searchsorted(true_s, beats_s) - 1
                rates += list(60 / np.diff(beats_s) - 60 / np.diff(true_s)[match[1:] - 1])
                transits_s = pulse.transit_times(near, far, PULSE_HZ, method)
                delays += list(1000 * (transits_s - body.transit_s))
                found, due = found + len(set(match)), due + len(body.beats_s(0, 60))
            within = 100 * float(np.mean(np.abs(delays) <= 0.2))
            rows.append(
                (method, f"{noise:.0%}", 100 * found / due, _rms(rates), _rms(delays), within)
            )
    header = (
        "Method",
        "Noise",
        "Beats found, %",
        "Rate, bpm RMS",
        "Transit, ms RMS",
        "Within 0.2 ms, %",
    )
    show("Beat by beat, 20 arteries with reflected waves (simulated)", header, rows)


def _speeds() -> None:
    steady = [Artery(seed=cm, surge_m_s=0, steady_m_s=cm / 100) for cm in (5, 10, 15, 20, 25, 30)]
    pulsing = [
        Artery(seed=bpm, bpm=bpm, surge_m_s=surge)
        for bpm, surge in ((50, 0.24), (70, 0.2), (100, 0.15))
    ]
    rows = []
    for flow, bodies in (("steady, 5–30 cm/s", steady), ("pulsing, 5–30 cm/s", pulsing)):
        for receiver in ("mixer", "undersampling"):
            signals = [(body, Array(body, receiver).read_mv(0, 12)[1][0]) for body in bodies]
            for method in _METHODS:
                each, overall = [], []
                for body, baseband in signals:
                    times_s, speed = doppler.velocity(baseband, DOPPLER_HZ, method=method)
                    true = body.speed_m_s(times_s)
                    each += list(100 * np.abs(speed / true - 1))
                    overall.append(100 * abs(speed.mean() / true.mean() - 1))
                rows.append((flow, receiver, method, float(np.mean(each)), float(max(overall))))
    header = (
        "Flow",
        "Receiver",
        "Method",
        "Mean error of each value, %",
        "Worst error of a 12 s mean, %",
    )
    show("Blood-flow speed from the 40 kHz echo (simulated)", header, rows)


def _rate(beats: FloatArray) -> float:
    return float(60 * _PLETH_HZ / np.diff(beats).mean()) if len(beats) > 1 else np.nan


def _heartpy(x: FloatArray) -> tuple[dict[str, FloatArray], dict[str, float]]:
    import heartpy

    try:
        return heartpy.process(x, _PLETH_HZ)
    except heartpy.exceptions.BadSignalWarning:
        return {"peaklist": np.empty(0)}, {"bpm": np.nan}


def _pipeline(x: FloatArray) -> float:
    windows = analyse_recording(SENSOR, {"pulse": Trace(x[None], _PLETH_HZ)}).windows
    rates = [w.values["heart_rate"] for w in windows if "heart_rate" in w.values]
    return float(np.mean(rates)) if rates else np.nan


def _bedside() -> None:
    import neurokit2
    import wfdb

    waves = {
        int(path.name[-2:]): wfdb.rdrecord(str(path), channel_names=["PLETH"]).p_signal[:, 0]
        for path in records("bidmc")
    }
    with rates_file("bidmc", "heart_rate_30s.csv").open(encoding="utf-8") as file:
        reference = [row for row in csv.DictReader(file) if row["ecg_bpm"]]
    pieces = [
        waves[int(row["record"])][int(row["start_s"]) * _PLETH_HZ :][: _WINDOW_S * _PLETH_HZ]
        for row in reference
    ]
    true = np.array([float(row["ecg_bpm"]) for row in reference])
    # The detector was developed on every second record; the rest were kept for this table.
    unseen = np.isin([int(row["record"]) for row in reference], sorted(waves)[1::2])
    methods: dict[str, Callable[[FloatArray], float]] = {
        "okano, mean of all intervals": lambda x: _rate(pulse.detect_beats(x, _PLETH_HZ, "okano")),
        "auto, mean of all intervals": lambda x: _rate(pulse.detect_beats(x, _PLETH_HZ)),
        "HeartPy, mean of all intervals": lambda x: _rate(_heartpy(x)[0]["peaklist"]),
        "NeuroKit2, mean of all intervals": lambda x: _rate(
            neurokit2.ppg_findpeaks(neurokit2.ppg_clean(x, _PLETH_HZ), _PLETH_HZ)["PPG_Peaks"]
        ),
        "auto, the rate that it reports": _pipeline,
        "HeartPy, the rate that it reports": lambda x: _heartpy(x)[1]["bpm"],
    }
    rows = []
    for name, method in methods.items():
        with warnings.catch_warnings(action="ignore"):
            method(pieces[0])
            started = time.process_time()
            errors = np.abs([method(x) for x in pieces] - true)
        ms = 1000 * (time.process_time() - started) / len(pieces)
        scores = [
            (float(np.nanmean(e)), 100 * float(np.mean(e <= 5))) for e in (errors, errors[unseen])
        ]
        rows.append((name, int(np.isnan(errors).sum()), *scores[0], *scores[1], ms))
    header = (
        "Method",
        "No rate",
        "Error, bpm",
        "Within 5, %",
        "Held-out error",
        "Held-out within 5",
        "ms a window",
    )
    show(f"Pulse rate in {len(true)} windows of 30 s, bidmc PLETH (real, a stand-in)", header, rows)

    lost = sum(
        episode.end_s - episode.start_s >= 6
        for x in waves.values()
        for episode in analyse_recording(SENSOR, {"pulse": Trace(x[None], _PLETH_HZ)}).episodes
    )
    hours = sum(map(len, waves.values())) / _PLETH_HZ / 3600
    show(
        "False pulse-lost alarms on bidmc PLETH (real, a stand-in)",
        ("Hours", "Alarms"),
        [(hours, lost)],
    )
