"""A PVDF contact microphone on the chest, on the wrist, or on nothing.

On the chest it feels the valves shut, and under them the slow thrust of the heart's apex. On the
wrist it feels the radial artery swell. The film's charge leaks away, so it passes nothing steady.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.signals._arrays import FloatArray
from simulators.bodies.garment import band_noise

Place = Literal["chest", "wrist", "table"]
Disturbance = Literal["talking", "rubbing"]

_FINE_HZ = 1200
_SIZE_MV = 300.0


@dataclass(frozen=True)
class Spell:
    seconds: int
    place: Place
    bpm: float = 70.0
    """0 is a heart that has stopped."""
    irregularity: float = 0.015
    """The spread of the intervals, as a share of their mean. 0.18 is like AF."""
    disturbance: Disturbance | None = None


@dataclass(frozen=True)
class Film:
    mv: FloatArray
    beats_s: FloatArray
    """When each first heart sound begins."""


@dataclass(frozen=True)
class Wearer:
    """One person's heart sounds and pulse, and how well the sensor sits."""

    first_hz: float
    second_hz: float
    second_size: float
    """The second sound and the apex's thrust, as shares of the first sound."""
    apex_size: float
    ejection_offset_s: float
    rise_s: float
    reflection: float
    reflection_s: float
    """The pulse's rise, and the size and delay of the wave that returns from the hand."""
    breaths_hz: float
    leak_hz: float
    noise: float
    """RMS, as a share of a beat's height."""

    @classmethod
    def drawn(cls, seed: int) -> "Wearer":
        between = np.random.default_rng([seed, 2017]).uniform
        return cls(
            first_hz=between(22, 45),
            second_hz=between(45, 85),
            second_size=between(0.35, 1.3),
            apex_size=between(0.2, 1.5),
            ejection_offset_s=between(-0.025, 0.025),
            rise_s=between(0.08, 0.15),
            reflection=between(0.15, 0.55),
            reflection_s=between(0.14, 0.26),
            breaths_hz=between(0.17, 0.33),
            leak_hz=between(1, 8),
            noise=between(0.01, 0.06),
        )


def film(wearer: Wearer, spells: Sequence[Spell], seed: int | Sequence[int], fs: int = 300) -> Film:
    """The amplified film's voltage through `spells`, sampled at `fs` hertz."""
    rng = np.random.default_rng(seed)
    seconds = sum(spell.seconds for spell in spells)
    t = np.arange(seconds * _FINE_HZ) / _FINE_HZ
    x, beats_s = np.zeros(len(t)), []
    turn = rng.uniform(0, 2 * np.pi)
    now_s, end_s = rng.uniform(0.05, 0.5), 0
    for spell in spells:
        during = slice(end_s * _FINE_HZ, (end_s + spell.seconds) * _FINE_HZ)
        end_s += spell.seconds
        while spell.bpm and now_s < end_s:
            breath = np.sin(2 * np.pi * wearer.breaths_hz * now_s + turn)
            if spell.place != "table":
                beat = (_chest if spell.place == "chest" else _wrist)(wearer, spell.bpm, rng)
                room = x[round(now_s * _FINE_HZ) :][: len(beat)]
                room += (1 + 0.05 * breath + 0.02 * rng.normal()) * beat[: len(room)]
            beats_s.append(now_s)
            now_s += 60 / spell.bpm * (1 - 0.025 * breath) * rng.lognormal(0, spell.irregularity)
        now_s = max(now_s, end_s)
        if spell.place == "chest":
            x[during] += 0.04 * np.sin(2 * np.pi * wearer.breaths_hz * t[during] + turn)
        if spell.disturbance:
            x[during] += _disturbance(spell.disturbance, t[during], rng)
    x += wearer.noise * (0.8 * band_noise(t, 2, 200, rng) + 0.6 * band_noise(t, 0.3, 5, rng))
    x += 0.01 * np.sin(2 * np.pi * 50 * t)
    # The converter's own filter keeps what lies over half the sample rate from folding back.
    sampled = np.fft.irfft(np.fft.rfft(x), seconds * fs) * fs / _FINE_HZ
    return Film(np.clip(_SIZE_MV * sampled, -3000, 3000), np.array(beats_s))


_AGE_S = np.arange(round(1.4 * _FINE_HZ)) / _FINE_HZ


def _ejection_s(wearer: Wearer, bpm: float) -> float:
    """From the first sound to the second: it shortens much less than the whole cycle does."""
    return float(0.33 * (bpm / 60) ** -0.5 + wearer.ejection_offset_s * 60 / max(bpm, 60))


def _chest(wearer: Wearer, bpm: float, rng: np.random.Generator) -> FloatArray:
    second_s = _ejection_s(wearer, bpm) + 0.004 * rng.normal()
    first = _ring(0.0, wearer.first_hz, 0.018) + 0.4 * _ring(0.03, 1.3 * wearer.first_hz, 0.014)
    second = _ring(second_s, wearer.second_hz, 0.01)
    second += 0.4 * _ring(second_s + rng.uniform(0.01, 0.03), 0.9 * wearer.second_hz, 0.009)
    thrust = _through_film(_swell(0.0, 0.06), wearer.leak_hz)
    first += wearer.apex_size * thrust / thrust.max()
    return first + wearer.second_size * second


def _wrist(wearer: Wearer, bpm: float, rng: np.random.Generator) -> FloatArray:
    arrival_s = 0.13 + 0.002 * rng.normal()
    rise_s = wearer.rise_s * min(1.0, (bpm / 70) ** -0.5)
    pressure = _swell(arrival_s, rise_s)
    pressure += wearer.reflection * _swell(arrival_s + wearer.reflection_s, 1.3 * rise_s)
    # The column of blood rebounds from the aortic valve as that shuts.
    pressure += 0.15 * _swell(arrival_s + _ejection_s(wearer, bpm), 0.07)
    wave = _through_film(pressure, wearer.leak_hz)
    return np.asarray(wave / wave.max())


def _swell(start_s: float, rise_s: float) -> FloatArray:
    age = np.maximum(_AGE_S - start_s, 0) / rise_s
    return np.asarray(age**2.5 * np.exp(2.5 * (1 - age)))


def _ring(start_s: float, hz: float, rise_s: float) -> FloatArray:
    """A valve shuts, and the blood and the walls ring down."""
    return np.asarray(_swell(start_s, 1.5 * rise_s) * np.sin(2 * np.pi * hz * (_AGE_S - start_s)))


def _through_film(force: FloatArray, leak_hz: float) -> FloatArray:
    s = 1j * np.fft.rfftfreq(2 * len(force), 1 / _FINE_HZ) / leak_hz
    voltage = np.fft.irfft(np.fft.rfft(force, 2 * len(force)) * s / (1 + s))
    return np.asarray(voltage[: len(force)])


def _disturbance(kind: Disturbance, t: FloatArray, rng: np.random.Generator) -> FloatArray:
    if kind == "talking":
        syllables = np.maximum(band_noise(t, 1.5, 5, rng), 0)
        pitch_hz = rng.uniform(95, 135) * (1 + 0.06 * band_noise(t, 0.2, 2, rng))
        return np.asarray(1.5 * syllables * np.sin(2 * np.pi * np.cumsum(pitch_hz) / _FINE_HZ))
    strokes = np.abs(band_noise(t, 0.2, 1.5, rng))
    return np.asarray(strokes * (1.2 * band_noise(t, 8, 150, rng) + band_noise(t, 0.5, 8, rng)))
