"""An artery under two piezoelectric transducers and a 40 kHz beam.

Everything is a function of time alone, so any stretch can be made without those before it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import FloatArray, IntArray

CARRIER_HZ = 40_000.0
_WAVELENGTH_M = 1530.0 / CARRIER_HZ
_AGE_S = np.arange(0, 8, 0.0005)
"""The grid on which one beat's pressure and flow are tabulated."""
_LAYERS = ((1.0, 1.0), (0.85, 0.15), (0.6, 0.08))
"""A blunt flow profile: each layer's share of the core's speed, and its echo's strength."""


@dataclass(frozen=True)
class Artery:
    seed: int = 0
    bpm: float = 68.0
    irregularity: float = 0.012
    """How far a beat may stray, as a share of the mean interval. 0.25 is like AF."""
    stall: tuple[int, int, int] | None = None
    """(first, count, every): from beat `first`, `count` beats in each `every` are missing."""
    wave_m_s: float = 8.0
    spacing_m: float = 0.02
    rise_s: float = 0.11
    reflection: float = 0.4
    reflection_s: float = 0.2
    """The wave that returns from the hand: its share of the forward one, and how late it is."""
    surge_m_s: float = 0.17
    """What each beat adds to the speed of the blood."""
    steady_m_s: float = 0.03
    cosine: float = 1.0
    """The share of the flow that lies along the beam."""
    noise: float = 0.01
    """RMS of the pulse channels' white noise up to 250 Hz, as a share of a pulse."""
    echo_noise: float = 0.15
    """RMS of the echo's white noise within 100 Hz of the carrier, as a share of the blood's."""
    restless_every_s: float | None = None
    """The wrist moves for the last 6 s of each such period."""

    @property
    def transit_s(self) -> float:
        return self.spacing_m / self.wave_m_s

    def beats_s(self, start_s: float, end_s: float) -> FloatArray:
        """When each pulse's foot reaches the near transducer."""
        times_s = self._beats(start_s, end_s)[1]
        return times_s[(times_s >= start_s) & (times_s < end_s)]

    def speed_m_s(self, t: FloatArray) -> FloatArray:
        """The true speed of the core of the flow."""
        return (self._travel_m(t + 0.002) - self._travel_m(t - 0.002)) / 0.004

    def skin_mv(self, t: FloatArray) -> FloatArray:
        """The near and far transducers' low-frequency output, without white noise."""
        channels = []
        for far, gain in enumerate((1.0, 0.8)):
            delay_s = far * self.transit_s
            # The reflected wave runs the other way, so it reaches the far transducer first.
            wave = self._pressure(t - delay_s)
            wave += self.reflection * self._pressure(t - self.reflection_s + delay_s)
            turn = self._phases[4 + far]
            wave *= 1 + 0.08 * np.sin(self._breath * t)
            wave += 0.2 * np.sin(self._breath * t + turn) + 0.3 * np.sin(0.21 * t + turn)
            wave += 0.05 * np.sin(2 * np.pi * 50.02 * t + turn) + self._movement(t, turn)
            channels.append(gain * wave)
        return np.array(channels)

    def echo_mv(self, t: FloatArray) -> NDArray[np.complex128]:
        """The echo's complex envelope: still tissue, the pulsing wall, and the moving blood."""
        turns = 2 * self.cosine * self._travel_m(t) / _WAVELENGTH_M
        blood = sum(size * np.exp(2j * np.pi * share * turns) for share, size in _LAYERS)
        wall_m = 5e-5 * self._pressure(t) + 2e-3 * self._movement(t, 0.0)
        tissue = 12 * np.exp(1j * (self._phases[6] + 4 * np.pi * wall_m / _WAVELENGTH_M))
        return np.asarray(blood + tissue)

    def hiss(self, stream: int, start_s: int, seconds: int, rate_hz: int) -> FloatArray:
        """Unit white noise, the same for a second however it is asked for."""
        return np.concatenate(
            [np.empty(0)]
            + [
                np.random.default_rng([self.seed, stream, second + 2**32]).normal(size=rate_hz)
                for second in range(start_s, start_s + seconds)
            ]
        )

    @cached_property
    def _phases(self) -> FloatArray:
        return np.random.default_rng(self.seed).uniform(0, 2 * np.pi, 7)

    @cached_property
    def _strays(self) -> FloatArray:
        return np.random.default_rng([self.seed, 1]).uniform(-1, 1, 4093)

    @property
    def _breath(self) -> float:
        return float(2 * np.pi * (0.2 + 0.015 * self._phases[0]))

    def _beats(self, start_s: float, end_s: float) -> tuple[IntArray, FloatArray]:
        """Running numbers and times of the beats in a stretch, and of plenty around it."""
        mean_s = 60 / self.bpm
        spare = 30 + (self.stall[1] if self.stall else 0) + int(_AGE_S[-1] / mean_s)
        due = np.arange(int(start_s // mean_s) - spare, int(end_s // mean_s) + spare)
        number = due
        if self.stall:
            first, count, every = self.stall
            due = due[(due - first) % every >= count]
            number = due - count * ((due - first) // every)
        t = due * mean_s
        sway = (
            0.02 * np.sin(self._breath * t + self._phases[1])
            + 0.05 * np.sin(0.6 * t + self._phases[2])
            + 1.5 * np.sin(0.023 * t + self._phases[3])
        )
        return number, t + sway + self.irregularity * mean_s * self._strays[due % 4093]

    def _sum(self, t: FloatArray, table: FloatArray, memory_s: float) -> FloatArray:
        """Every beat's response. One older than `memory_s` has reached the table's last value."""
        if not t.size:
            return np.empty(0)
        number, times_s = self._beats(t.min(), t.max())
        latest = np.searchsorted(times_s, t) - 1
        recent = int(memory_s * self.bpm / 60) + 1
        total: FloatArray = (number[latest] - recent) * table[-1]
        for back in range(recent):
            total += np.interp(t - times_s[latest - back], _AGE_S, table)
        return total

    def _pressure(self, t: FloatArray) -> FloatArray:
        return self._sum(t, self._pressure_table, 2.5)

    def _travel_m(self, t: FloatArray) -> FloatArray:
        return self.steady_m_s * t + self.surge_m_s * self._sum(t, self._travel_table, 6.0)

    def _ejection(self, runoff_s: float, stored: float) -> FloatArray:
        """One ejection and the share that the elastic arteries give back later; its peak is 1."""
        age = _AGE_S / self.rise_s
        push = age**3 * np.exp(3 * (1 - age))
        wave = push + stored * _leaky_mean(push, runoff_s)
        return np.asarray(wave / wave.max())

    @cached_property
    def _pressure_table(self) -> FloatArray:
        wave = self._ejection(0.3, 0.9)
        wave -= _leaky_mean(wave, 0.3)  # the ceramic's charge leaks away
        return np.asarray(wave / wave.max() * (_AGE_S < 4))

    @cached_property
    def _travel_table(self) -> FloatArray:
        return np.asarray(np.cumsum(self._ejection(0.8, 1.6)) * _AGE_S[1])

    def _movement(self, t: FloatArray, turn: float) -> FloatArray:
        if self.restless_every_s is None:
            return np.zeros_like(t)
        left_s = -t % self.restless_every_s
        size = np.sin(np.pi * np.minimum(left_s / 6, 1)) ** 2
        jolts = sum(np.sin(rate * t + rate * turn) for rate in (5.3, 8.9, 14.1, 23.3, 31.7))
        return np.asarray(1.2 * size * jolts)


def _leaky_mean(x: FloatArray, constant_s: float) -> FloatArray:
    """A first-order low-pass on the table's grid."""
    growth = np.exp(_AGE_S / constant_s)
    return np.asarray(np.cumsum(x * growth) / growth * _AGE_S[1] / constant_s)
