from functools import cache

import numpy as np
import pytest

from benchmarks import recordings, scoring

# Seconds from the R peak, width in seconds, millivolts.
_P = (-0.16, 0.025, 0.15)
_QRS = ((-0.028, 0.01, -0.1), (0, 0.011, 1.0), (0.028, 0.01, -0.2))
_VENTRICULAR = ((0, 0.032, -1.3), (0.07, 0.03, 0.3), (0.2, 0.05, 0.45))


@pytest.fixture(scope="session")
def drawn():
    """Draws an ECG. Kinds are N and S (the usual shape), V, and P (a P wave left alone)."""

    def draw(beats_s, seconds, fs=250, kinds=None, t_mv=0.3, noise_mv=0.01):
        t = np.arange(round(seconds * fs)) / fs
        x = np.random.default_rng(0).normal(0, noise_mv, t.size)
        pace = min(np.median(np.diff(beats_s)) / 0.8, 1) ** 0.5
        p_wave, t_wave = (_P[0] * pace, *_P[1:]), (0.28 * pace, 0.045 * pace, t_mv)
        for at, kind in zip(beats_s, kinds or "N" * len(beats_s), strict=True):
            near = slice(max(int((at - 0.6) * fs), 0), int((at + 0.6) * fs))
            waves = {"V": _VENTRICULAR, "P": [p_wave]}.get(kind, [p_wave, *_QRS, t_wave])
            for offset, width, height in waves:
                x[near] += height * np.exp(-0.5 * ((t[near] - at - offset) / width) ** 2)
        return x

    return draw


@pytest.fixture(scope="session")
def recorded():
    """The annotated records of a set, by name."""
    return cache(lambda name: {path.name: scoring.read(path) for path in recordings.records(name)})
