"""The signal-quality experiment of Wang and others (2015), section 3.1, on the simulated shirt."""

from dataclasses import replace

import numpy as np

from app.signals._arrays import FloatArray
from app.signals.ecg import detect_beats
from benchmarks.tables import show
from simulators.bodies.ecg import Noise, Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Heart

_PAPER_SNR_DB = {60: 37.75, 80: 37.52, 100: 37.62, 120: 37.91}
_SECONDS = 290
_NONE = Noise(muscle_mv=0, wander_mv=0, mains_mv=0)
_BENCH = replace(Noise(), muscle_mv=0, wander_mv=0)
"""As in the paper, an ECG simulator stands in for the wearer: there is hum, but no body."""


def snr_db(heard: FloatArray, clean: FloatArray) -> float:
    return float(10 * np.log10(np.mean(clean**2) / np.mean((heard - clean) ** 2)))


def measure(bpm: int) -> list[float]:
    """SNR at the electrodes, on the bench and when worn, and the accuracy of the rate in %."""
    heart = Heart(bpm=bpm, swing=0)

    def heard(noise: Noise, gain: float = FrontEnd().counts_per_mv) -> FloatArray:
        return Shirt(heart, noise, FrontEnd(counts_per_mv=gain)).read(0, _SECONDS)[0][0] / gain

    bench = Shirt(heart, _BENCH)
    # The reference has the finest gain that does not rail, so that quantisation counts as noise.
    clean, worn = heard(_NONE, 1500), heard(Noise())
    rates = 60 * FrontEnd().fs / np.diff(detect_beats(worn, FrontEnd().fs, "mwqrs"))
    return [
        snr_db(bench.skin_mv(0, _SECONDS), bench.heart_mv(0, _SECONDS)),
        snr_db(heard(_BENCH), clean),
        snr_db(worn, clean),
        float(100 * (1 - abs(60 / np.mean(60 / rates) - bpm) / bpm)),
        float(100 * (1 - np.mean(np.abs(rates - bpm)) / bpm)),
    ]


def main() -> None:
    show(
        "The simulated front end",
        [
            "Rate, /min",
            "Paper's SNR, dB",
            "Bench, before the filters",
            "Bench",
            "Worn",
            "Mean rate's accuracy, %",
            "Beat by beat, %",
        ],
        ([bpm, paper, *measure(bpm)] for bpm, paper in _PAPER_SNR_DB.items()),
    )
