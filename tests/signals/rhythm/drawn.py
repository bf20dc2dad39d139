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


# Seconds from the beat, width in seconds, millivolts.
_P, _SPIKE = (-0.16, 0.024, 0.14), (-0.07, 0.002, 2.5)
_NARROW = ((-0.028, 0.009, -0.1), (0, 0.011, 1.0), (0.028, 0.01, -0.22), (0.27, 0.048, 0.28))
_BROAD = ((0, 0.033, -1.4), (0.075, 0.03, 0.3), (0.24, 0.06, 0.5))
_WAVES = {
    "N": (_P, *_NARROW),
    "S": ((-0.13, 0.018, -0.1), *_NARROW),
    "J": _NARROW,
    "V": _BROAD,
    "/": (_SPIKE, *_BROAD),
    "P": (_P,),
    "|": (_SPIKE,),
}


def beats(times_s, kinds, seconds, fs=250, noise_mv=0.01):
    """Beats of each kind: N, S, J (no P wave), V, / (paced), P (a P wave alone), | (a spike)."""
    t = np.arange(round(seconds * fs)) / fs
    x = np.random.default_rng(0).normal(0, noise_mv, len(t))
    paces = np.minimum(np.diff(times_s, append=np.inf) / 0.8, 1) ** 0.5
    for at_s, kind, pace in zip(times_s, kinds, paces, strict=True):
        near = slice(max(int((at_s - 0.5) * fs), 0), int((at_s + 0.6) * fs))
        for offset_s, width_s, height_mv in _WAVES[kind]:
            if abs(offset_s) > 0.1:
                offset_s, width_s = offset_s * pace, width_s * pace
            x[near] += height_mv * np.exp(-0.5 * ((t[near] - at_s - offset_s) / width_s) ** 2)
    return x


def story(*parts, fs=250):
    """Each part is kinds of beat, and the interval or intervals before them. Gives the signal, the
    beats' times and their kinds."""
    kinds = "".join(own for own, _ in parts)
    times_s = np.cumsum(np.concatenate([np.resize(rr_s, len(own)) for own, rr_s in parts]))
    return beats(times_s, kinds, times_s[-1] + 0.5, fs), times_s, kinds


def stride(seconds, hz, height_mv, fs=250):
    """A runner's artefact: a wave for each step, unequal left and right, that swells and fades."""
    t = np.arange(round(seconds * fs)) / fs
    phase = 2 * np.pi * hz * t + 0.4 * np.sin(0.9 * t)
    wave = np.sin(phase) + 0.3 * np.sin(2 * phase + 1) + 0.25 * np.sin(phase / 2)
    return height_mv * wave * (1 + 0.2 * np.sin(0.5 * t))
