"""A worker's chest inside an inductive belt, and what movement does to belt and electrodes.

The noise levels are those that Dosinas and others (2017) measured: a tenth to a twentieth of the
breathing signal at rest, twice that signal in walking, and six times the ECG in torso rotation.
Each compares peak-to-peak sizes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.signals._arrays import BoolArray, FloatArray

BELT_HZ = 100
RAIL = 10.235
"""The converter's limit, in tidal breaths. A belt that is unclipped stays there."""

Activity = Literal["rest", "walk", "twist", "unclipped"]


@dataclass(frozen=True)
class Phase:
    seconds: int
    breaths_per_min: float
    """0 is an apnoea."""
    activity: Activity = "rest"
    depth: float = 1.0
    """Of a breath, in tidal breaths at rest."""


@dataclass(frozen=True)
class Belt:
    x: FloatArray
    """The belt's stretch in tidal breaths, at BELT_HZ."""
    breaths_s: FloatArray
    """When each inspiration ends."""


def belt(phases: Sequence[Phase], seed: int | Sequence[int], heart_bpm: float = 72.0) -> Belt:
    """The belt through `phases`. It starts and ends between breaths, so records can be joined."""
    rng = np.random.default_rng(seed)
    t = np.arange(sum(phase.seconds for phase in phases) * BELT_HZ) / BELT_HZ
    x, breaths_s = _breathing(phases, t, rng)
    # Each heartbeat moves the ribs a little, and goes on doing so in an apnoea.
    x += 0.02 * np.sin(2 * np.pi * heart_bpm / 60 * t + 0.3 * band_noise(t, 0.02, 0.1, rng))
    x += rng.normal(scale=rng.uniform(1 / 20, 1 / 10) / 4, size=len(t))
    x += 0.1 * band_noise(t, 0.004, 0.03, rng) * _fade(np.ones(len(t), bool), t, 10)

    depth = np.repeat([p.depth for p in phases], [p.seconds * BELT_HZ for p in phases])
    x += depth * _fade(_during(phases, "walk", t), t, 1.5) * _gait(t, rng)
    leaning = 0.9 * band_noise(t, 0.01, 0.06, rng) + 0.1 * band_noise(t, 0.06, 1.5, rng)
    x += _fade(_during(phases, "twist", t), t, 4) * leaning
    x[_during(phases, "unclipped", t)] = -RAIL
    return Belt(np.clip(x, -RAIL, RAIL), breaths_s)


def electrode_noise(phases: Sequence[Phase], seed: int | Sequence[int], fs: int) -> FloatArray:
    """What movement adds to the ECG, in QRS heights.

    Fabric electrodes slide and press, and their contact voltage follows the torso: most of it
    lies below 3 Hz, with a tail that reaches into the QRS band. The muscles add a hiss.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(sum(phase.seconds for phase in phases) * fs) / fs
    contact = band_noise(t, 0.2, 1.5, rng) + 0.2 * band_noise(t, 1.5, 4, rng)
    contact += 0.02 * band_noise(t, 4, 15, rng)
    muscle = band_noise(t, 20, 0.45 * fs, rng)
    twisting = 1.5 * contact + 0.04 * muscle
    walking = 0.15 * contact + 0.15 * _gait(t, rng) + 0.02 * muscle
    return np.asarray(
        _fade(_during(phases, "twist", t), t, 2) * twisting
        + _fade(_during(phases, "walk", t), t, 1.5) * walking
    )


def band_noise(
    t: FloatArray, low_hz: float, high_hz: float, rng: np.random.Generator
) -> FloatArray:
    """Gaussian noise with an RMS of 1 at the evenly spaced times `t`, with soft band edges."""
    hz = np.fft.rfftfreq(len(t), t[1] - t[0])
    gain = (hz / low_hz) ** 2 / np.sqrt((1 + (hz / low_hz) ** 4) * (1 + (hz / high_hz) ** 8))
    noise = np.fft.irfft(gain * np.fft.rfft(rng.normal(size=len(t))), len(t))
    return np.asarray(noise / noise.std())


def _breathing(
    phases: Sequence[Phase], t: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Muscles draw each breath in; the lungs' recoil lets it out, fast at first."""
    x, peaks_s = np.zeros(len(t)), []
    drawing = rng.uniform(0.33, 0.45)
    now_s = end_s = 0.0
    for phase in phases:
        end_s += phase.seconds
        while phase.breaths_per_min and now_s < end_s:
            cycle_s = 60 / phase.breaths_per_min * rng.lognormal(0, 0.08)
            if now_s + cycle_s > t[-1]:
                break
            in_s = min(drawing * cycle_s, 2.5)
            first, last = np.searchsorted(t, (now_s, now_s + cycle_s))
            age_s = t[first:last] - now_s
            out = np.exp(-((np.maximum(age_s - in_s, 0) / (0.42 * in_s / drawing * 0.6)) ** 1.7))
            shape = np.sin(np.pi / 2 * np.minimum(age_s / in_s, 1)) ** 2 * out
            x[first:last] = phase.depth * rng.lognormal(0, 0.12) * shape
            peaks_s.append(now_s + in_s)
            now_s += cycle_s
        now_s = max(now_s, end_s)
    return x, np.array(peaks_s)


def _gait(t: FloatArray, rng: np.random.Generator) -> FloatArray:
    """About 2 from peak to peak: a jolt at each step, and a sway at each pair of steps."""
    steps_hz = rng.uniform(1.5, 2.1) * (1 + 0.02 * band_noise(t, 0.02, 0.2, rng))
    turn = 2 * np.pi * np.cumsum(steps_hz) * (t[1] - t[0])
    wave = 0.75 * np.sin(turn) + 0.25 * np.sin(2 * turn + 1) + 0.25 * np.sin(turn / 2)
    return np.asarray(wave * (1 + 0.12 * band_noise(t, 0.05, 0.6, rng)))


def _during(phases: Sequence[Phase], activity: Activity, t: FloatArray) -> BoolArray:
    ends_s = np.cumsum([phase.seconds for phase in phases])
    doing = np.array([phase.activity == activity for phase in phases])
    return np.asarray(doing[np.searchsorted(ends_s, t, side="right")])


def _fade(on: BoolArray, t: FloatArray, ramp_s: float) -> FloatArray:
    """1 where `on`, rising from 0 and falling to it just inside each run."""
    gain = np.zeros(len(t))
    for first, last in np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2):
        inside_s = np.minimum(t[first:last] - t[first], t[last - 1] - t[first:last])
        gain[first:last] = np.sin(np.pi / 2 * np.minimum(inside_s / ramp_s, 1)) ** 2
    return gain
