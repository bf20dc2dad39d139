"""The PVDF sensor on simulated bodies, and on real heart sounds and pulse waves as stand-ins."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import wfdb
from scipy import signal

from app.sensors.pvdf import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from app.signals import pvdf
from app.signals._arrays import FloatArray
from benchmarks.default_alarms import raised
from benchmarks.garment import channel
from benchmarks.recordings import rates_file, records
from benchmarks.tables import show
from simulators.bodies.pvdf import Spell, Wearer, film

_FIRST_WEARER = 5000
"""Far from those behind the shipped templates."""


@dataclass(frozen=True)
class Case:
    x: FloatArray
    fs: float
    bpm: float = np.nan
    half: int = 0


def simulated(k: int, spell: Spell) -> Case:
    body = film(Wearer.drawn(_FIRST_WEARER + k), [spell], k)
    return Case(body.mv, 300, 60 / np.diff(body.beats_s).mean())


def heart_sounds() -> list[Case]:
    table = pd.read_csv(rates_file("cinc2016a", "heart_rate_10s.csv")).dropna()
    cases = []
    for k, record in enumerate(records("cinc2016a")):
        x = channel(record, "PCG")
        for row in table[table.record == record.name].itertuples():
            cases.append(Case(x[2000 * row.start_s :][:20_000], 2000, row.ecg_bpm, k % 2))
    return cases


def _pulse_waves(names: set[str]) -> list[Case]:
    """Every third of the referenced windows, which are 30 s long."""
    table = pd.read_csv(rates_file("bidmc", "heart_rate_30s.csv")).dropna(subset="ecg_bpm")
    cases = []
    for k, record in enumerate(records("bidmc")):
        for name in names.intersection(wfdb.rdheader(str(record)).sig_name):
            x = channel(record, name)
            for row in table[table.record == int(record.name[-2:])][::3].itertuples():
                cases.append(Case(x[125 * row.start_s :][:3750], 125, row.ecg_bpm, k % 2))
    return cases


def _envelope_autocorrelation(case: Case) -> tuple[None, float]:
    """The usual simple method: the best lag of the sound's envelope, from 40 to 150 a minute."""
    sound = signal.butter(2, (25, min(150, 0.45 * case.fs)), "bandpass", fs=case.fs, output="sos")
    envelope = np.abs(signal.hilbert(signal.sosfiltfilt(sound, np.nan_to_num(case.x))))
    envelope = signal.sosfiltfilt(signal.butter(2, 8, fs=case.fs, output="sos"), envelope)
    envelope -= envelope.mean()
    lags = signal.correlate(envelope, envelope)[len(envelope) - 1 :]
    shortest = round(0.4 * case.fs)
    return None, 60 * case.fs / (shortest + lags[shortest : round(1.5 * case.fs)].argmax())


def _ours(method: str) -> Callable[[Case], tuple[str | None, float]]:
    def measure(case: Case) -> tuple[str | None, float]:
        reading = pvdf.heart_rate(case.x, case.fs, method)
        return reading.site, reading.bpm or np.nan

    return measure


_METHODS = {"`auto`": _ours("auto"), "`empirical` (the paper's)": _ours("empirical")}


def _in_simulation() -> None:
    rates = np.linspace(40, 180, 100)
    sets = {
        f"{site}{label}": (
            site,
            [simulated(k, Spell(10, site, r, **more)) for k, r in enumerate(bpm)],
        )
        for label, bpm, more in (
            (", 40–180 /min", rates, {}),
            (", talking", rates[10:60], {"disturbance": "talking"}),
            (", as uneven as AF", rates[15:65], {"irregularity": 0.18}),
        )
        for site in ("chest", "wrist")
    }
    rows: list[list[object]] = [["The paper's 13 recordings", None, 100.0, 100.0, 0.9, 100.0, 2.4]]
    for name, (site, cases) in sets.items():
        for method, measure in _METHODS.items():
            sites, bpm = zip(*map(measure, cases), strict=True)
            error = 100 * np.abs(np.divide(bpm, [case.bpm for case in cases]) - 1)
            shares = (np.equal(sites, site), np.isfinite(error), error <= 2.4)
            right, answered, close = (100 * float(share.mean()) for share in shares)
            worst = float(np.nanmax(error))
            rows.append([name, method, right, answered, float(np.nanmean(error)), close, worst])
    header = ("Right site, %", "Answered, %", "Mean error, %", "Within 2.4 %, %", "Worst error, %")
    show(
        "Windows of 10 s, bodies not in the templates (simulated)", ("Set", "Method", *header), rows
    )


def _from_noise() -> None:
    rng = np.random.default_rng(1)
    sets = {
        f"Off the body, {kind or 'quiet'}": [
            simulated(k, Spell(10, "table", disturbance=kind)) for k in range(100)
        ]
        for kind in (None, "talking", "rubbing")
    }
    sets["White noise"] = [Case(rng.normal(size=3000), 300) for _ in range(100)]
    sets["Random walk"] = [Case(rng.normal(size=3000).cumsum(), 300) for _ in range(100)]
    knocks = (np.convolve(rng.random(3000) < 0.005, np.sin(np.arange(20))) for _ in range(100))
    sets["Random knocks"] = [Case(x + rng.normal(0, 0.02, len(x)), 300) for x in knocks]
    for record in records("noise"):
        x = wfdb.rdrecord(str(record), channels=[0], sampto=360_000).p_signal[:, 0]
        sets[f"Electrode noise `{record.name}` (real)"] = [Case(w, 360) for w in x.reshape(100, -1)]
    show(
        "Rates given for no heartbeat, of 100 windows (simulated unless marked)",
        ("Signal", "`auto`"),
        [[name, sum(bool(_ours("auto")(c)[0]) for c in cases)] for name, cases in sets.items()],
    )


def _on_stand_ins() -> None:
    sounds = heart_sounds()
    slowed = [
        Case(signal.resample_poly(np.nan_to_num(c.x), 3, 20), 300, c.bpm, c.half) for c in sounds
    ]
    sets = (
        ("cinc2016a, 2 kHz", "chest", sounds),
        ("cinc2016a, 300 Hz", "chest", slowed),
        ("bidmc PLETH", "wrist", _pulse_waves({"PLETH"})),
        ("bidmc arterial pressure", "wrist", _pulse_waves({"ABP", "ART"})),
    )
    rows: list[list[object]] = []
    for name, site, cases in sets:
        peer = {"Envelope autocorrelation": _envelope_autocorrelation} if site == "chest" else {}
        peer_s = None
        for method, measure in (peer | _METHODS).items():
            began = time.process_time()
            sites, bpm = zip(*map(measure, cases), strict=True)
            spent_s = time.process_time() - began
            peer_s = spent_s if method in peer else peer_s
            error = np.abs(np.subtract(bpm, [case.bpm for case in cases]))
            rows.append(
                [
                    f"{name} ({len(cases)})",
                    method,
                    None if method in peer else 100 * float(np.equal(sites, site).mean()),
                    100 * float(np.isfinite(error).mean()),
                    float(np.nanmean(error)),
                    100 * float(np.mean(error <= 5)),
                    float(np.nanmean(error[[case.half == 1 for case in cases]])),
                    spent_s / peer_s if peer_s else None,
                ]
            )
    header = ("Right site, %", "Answered, %", "Mean error, /min", "Within 5, % of all")
    show(
        "Heart sounds for the chest, pulse waves for the wrist (real stand-ins)",
        ("Set (windows)", "Method", *header, "Error, second half", "CPU, ratio"),
        rows,
    )


def _lost_heartbeats() -> None:
    def alarms(x: FloatArray, fs: float) -> int:
        return len(raised([SENSOR], analyse_recording(SENSOR, {"pvdf": Trace(x[None], fs)})))

    counts: Counter[str] = Counter()
    for k in range(40):
        site = ("chest", "wrist")[k % 2]
        spells = [Spell(20 + k % 10, site, 50 + 2 * k), Spell(12, site, 0), Spell(10, site)]
        x = film(Wearer.drawn(_FIRST_WEARER + k), spells, k).mv
        counts["40 arrests of 12 s (simulated)"] += alarms(x, 300)
    for record in records("cinc2016a"):
        counts["cinc2016a, whole records (real)"] += alarms(channel(record, "PCG"), 2000)
    for record in records("bidmc"):
        counts["bidmc PLETH, whole records (real)"] += alarms(channel(record, "PLETH"), 125)
    show("`heartbeat-lost` alarms", ("Signal", "Alarms"), counts.items())


def main() -> None:
    _in_simulation()
    _from_noise()
    _on_stand_ins()
    _lost_heartbeats()
