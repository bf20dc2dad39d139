"""ECG with known events, for the rhythm and ECG shirt tests."""

import numpy as np

from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_rhythm import Event, Heart

FS = 128


def shirt(seconds, *events, bpm=70):
    """Millivolts from the simulated shirt; each event is the arguments of an `Event`."""
    heart = Heart(bpm=bpm, events=tuple(Event(*event) for event in events))
    counts = Shirt(heart).read(0, seconds)[0][0]
    return np.where(counts == -32768, np.nan, counts / 200)


def bumps(beats_s, seconds, fs=FS, r_mv=1.0, t_mv=0.3, p_mv=0.12, p_times_s=None, noise_mv=0.01):
    """Gaussian P, R and T waves in white noise."""
    t = np.arange(round(seconds * fs)) / fs
    beats_s = np.asarray(beats_s, float)
    x = np.random.default_rng(0).normal(0, noise_mv, len(t))
    for times_s, width_s, height_mv in (
        (beats_s - 0.16 if p_times_s is None else p_times_s, 0.025, p_mv),
        (beats_s, 0.011, r_mv),
        (beats_s + 0.26, 0.05, t_mv),
    ):
        for at_s in times_s:
            near = slice(max(int((at_s - 0.3) * fs), 0), max(int((at_s + 0.3) * fs), 0))
            x[near] += height_mv * np.exp(-0.5 * ((t[near] - at_s) / width_s) ** 2)
    return x


def steady(start_s, end_s, bpm=75):
    return np.arange(start_s + 0.4, end_s, 60 / bpm)
