"""A sleeper on 18 piezoelectric discs: two rows of nine, under the chest and under the hips.

Each heartbeat recoils the body (the H to N waves of a ballistocardiogram), which rings the
mattress, and moves blood from the chest to the legs, which shifts weight more slowly. Breathing
is several times larger than either. A disc feels them by its distance from the body.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

RATE_HZ = 100
COUNTS_PER_MV = 13.65
_TOP_COUNT = 4095
_CHUNK_S = 60
_COLUMNS = np.tile(np.arange(9.0), 2)
_HIPS = np.repeat([False, True], 9)
# Seconds after the beat, height and width in seconds of the H, I, J, K, L, M and N waves.
_RECOIL = np.array(
    [
        (0.09, 0.25, 0.020),
        (0.16, -0.65, 0.022),
        (0.23, 1.00, 0.026),
        (0.32, -0.75, 0.030),
        (0.42, 0.35, 0.032),
        (0.51, -0.18, 0.034),
        (0.60, 0.12, 0.038),
    ]
)


@dataclass(frozen=True)
class Move:
    """A movement, and the column (0 to 8) on which it leaves the body. None: out of bed."""

    start_s: float
    length_s: float
    column: float | None
    strength_mv: float = 70.0


@dataclass(frozen=True)
class Story:
    """Events in time order, repeated for ever. It starts where its last move ends."""

    moves: tuple[Move, ...] = ()
    apnoeas: tuple[tuple[float, float], ...] = ()
    arrests: tuple[tuple[float, float], ...] = ()
    """Start and end, in seconds, of no breathing, and of neither breathing nor heartbeat."""
    fade_s: float = 4.0
    repeat_s: float = 86_400.0


class _Rhythm:
    """Numbered events whose rate wanders. Any of them can be had without those before it."""

    def __init__(
        self, rng: np.random.Generator, per_minute: float, swing: float, jitter: float
    ) -> None:
        self._period_s = 60 / per_minute
        self._wander_s = np.array([5400.0, 700.0, 130.0, 47.0]) * rng.uniform(0.8, 1.2, 4)
        self._depth = swing * np.array([1.0, 0.5, 0.4, 0.3])
        self._phase = rng.uniform(0, 2 * np.pi, 4)
        self._jitter_s = jitter * self._period_s * rng.standard_normal(4099).clip(-2.5, 2.5)
        self._sizes = rng.standard_normal(4111).clip(-2.5, 2.5)

    def around(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Times of the events that cover a stretch and more, and a random size for each."""
        reach = self._depth * self._wander_s / (2 * np.pi)
        first, last = (
            np.array([start_s, end_s]) + np.array([-1, 1]) * reach.sum()
        ) / self._period_s
        k = np.arange(int(first) - 8, int(last) + 8)
        even = k * self._period_s
        wander = np.sin(2 * np.pi * even[:, None] / self._wander_s + self._phase) @ reach
        times = even + wander + self._jitter_s[k % self._jitter_s.size]
        near = (times > start_s - 4 * self._period_s) & (times < end_s + 4 * self._period_s)
        return times[near], self._sizes[k[near] % self._sizes.size]


class Sleeper:
    """One person on one bed. The seed draws the body, the mattress and the electronics."""

    def __init__(
        self,
        seed: int,
        heart_rate: float = 62.0,
        respiratory_rate: float = 14.0,
        story: Story | None = None,
        *,
        swing: float = 0.02,
        beat_jitter: float = 0.008,
        noise_mv: float = 0.15,
    ) -> None:
        """`swing` is how far the rates wander, and `beat_jitter` scatters beats, as fractions."""
        rng = np.random.default_rng([seed, 18])
        self._seed, self._story, self._noise_mv = seed, story or Story(), noise_mv
        self._heart = _Rhythm(rng, heart_rate, swing, beat_jitter)
        self._lungs = _Rhythm(rng, respiratory_rate, 1.5 * swing, 0.035)
        self._beat_shape = _beat_shape(rng, 60 / heart_rate)
        self._beat_mv = rng.uniform(1.5, 3.5)
        self._breath_mv = self._beat_mv * rng.uniform(4, 10)
        self._inhale = rng.uniform(0.35, 0.48)
        # Sinus arrhythmia changes intervals by 2 to 6 %; this is the shift in time that does so.
        self._sway_s = rng.uniform(0.02, 0.06) * 60 / respiratory_rate / (2 * np.pi)
        self._home = rng.uniform(3.3, 4.7)
        self._gains = rng.uniform(0.8, 1.2, 18)
        self._offsets_mv = rng.uniform(140, 160, 18)
        self._hum_mv = rng.uniform(0.1, 0.8, 18)
        self._mains_hz = rng.choice([50.0, 60.0]) + rng.uniform(-0.05, 0.05)
        self._drift_s, self._drift_phase = rng.uniform(150, 900, 18), rng.uniform(0, 7, 18)

    def read(self, start_s: int, seconds: int) -> tuple[NDArray[np.int16]]:
        first, end = start_s // _CHUNK_S, -(-(start_s + max(seconds, 1)) // _CHUNK_S)
        counts = np.hstack([self._minute(k) for k in range(first, end)])
        skip = (start_s - first * _CHUNK_S) * RATE_HZ
        return (counts[:, skip : skip + seconds * RATE_HZ],)

    def millivolts(self, start_s: int, seconds: int) -> Floats:
        return self.read(start_s, seconds)[0].astype(np.float64) / COUNTS_PER_MV

    def true_rates(self, start_s: float, end_s: float) -> tuple[float, float]:
        """Beats and breaths a minute over a stretch, counting parts of cycles at its ends."""
        rates = []
        for times, _ in (self._beats(start_s, end_s), self._lungs.around(start_s, end_s)):
            first, last = np.interp([start_s, end_s], times, np.arange(times.size))
            rates.append(float(60 * (last - first) / (end_s - start_s)))
        return rates[0], rates[1]

    def _beats(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        times, sizes = self._heart.around(start_s - 2, end_s)
        phase, _ = self._breath_phase(times)
        heights = 1 + 0.08 * sizes - 0.18 * np.cos(2 * np.pi * phase)
        return times + self._sway_s * np.sin(2 * np.pi * phase), heights

    def _breath_phase(self, t: Floats) -> tuple[Floats, Floats]:
        """How far through its breath each moment is, and that breath's depth."""
        times, sizes = self._lungs.around(t[0], t[-1])
        k = np.searchsorted(times, t, side="right") - 1
        return (t - times[k]) / (times[k + 1] - times[k]), 1 + 0.1 * sizes[k]

    def _minute(self, k: int) -> NDArray[np.int16]:
        rng = np.random.default_rng([self._seed, k + 2**31])
        t = k * _CHUNK_S + np.arange(_CHUNK_S * RATE_HZ) / RATE_HZ
        clock = t % self._story.repeat_s
        alive = self._outside(self._story.arrests, clock)
        heart = self._heartbeat(t) * alive
        breath = self._breathing(t) * alive * self._outside(self._story.apnoeas, clock)

        mv = self._noise_mv * rng.standard_normal((18, t.size))
        mv += np.outer(self._hum_mv, np.sin(2 * np.pi * self._mains_hz * t))
        ends = np.sin(2 * np.pi * t[[0, -1], None] / self._drift_s + self._drift_phase)
        drift = self._offsets_mv + 0.5 * ends
        mv += np.linspace(drift[0], drift[1], t.size).T

        moves = self._story.moves
        columns = [moves[-1].column if moves else self._home, *(m.column for m in moves)]
        stage = np.searchsorted([m.start_s + m.length_s / 2 for m in moves], clock)
        for index in np.unique(stage):
            if (column := columns[index]) is not None:
                here = stage == index
                near = self._gains * np.exp(-0.5 * ((_COLUMNS - column) / 1.1) ** 2)
                mv += np.outer(near * np.where(_HIPS, 0.35, 1.0), breath * here)
                mv += np.outer(near * np.where(_HIPS, -0.5, 1.0), heart * here)
        for move in moves:
            if (during := (clock >= move.start_s) & (clock < move.start_s + move.length_s)).any():
                progress = (clock[during] - move.start_s) / move.length_s
                swell = move.strength_mv * np.sin(np.pi * progress) ** 0.7
                mv[:, during] += swell * _jolts(rng, progress.size)
        return np.clip(np.rint(mv * COUNTS_PER_MV), 0, _TOP_COUNT).astype(np.int16)

    def _heartbeat(self, t: Floats) -> Floats:
        wave = np.zeros(t.size)
        after_s, shape = self._beat_shape
        for time, height in zip(*self._beats(t[0], t[-1]), strict=True):
            first, last = np.searchsorted(t, (time, time + after_s[-1]))
            wave[first:last] += height * np.interp(t[first:last] - time, after_s, shape)
        return self._beat_mv * wave

    def _breathing(self, t: Floats) -> Floats:
        phase, depth = self._breath_phase(t)
        rising = phase / self._inhale
        falling = np.clip((phase - self._inhale) / (1 - self._inhale), 0, 1) ** 0.8
        volume = np.where(rising < 1, 1 - np.cos(np.pi * rising), 1 + np.cos(np.pi * falling)) / 2
        # A piezoelectric disc holds no steady charge, so the wave sits about zero.
        return self._breath_mv * (depth * volume - 0.47)

    def _outside(self, spans: tuple[tuple[float, float], ...], clock: Floats) -> Floats:
        level = np.ones(clock.size)
        for start, end in spans:
            level *= np.clip(
                np.maximum((start - clock) / self._story.fade_s, (clock - end) / 2), 0, 1
            )
        return level


def _beat_shape(rng: np.random.Generator, period_s: float) -> tuple[Floats, Floats]:
    """One beat as the discs feel it, with its tallest wave at 1."""
    t = np.arange(0, 2, 0.002)
    # Systole shortens with the cube root of the cycle.
    stretch = rng.uniform(0.9, 1.1) * period_s ** (1 / 3)
    at, height, width = _RECOIL.T
    waves = np.exp(-0.5 * ((t[:, None] - stretch * at) / (stretch * width)) ** 2)
    recoil = waves @ (height * rng.uniform(0.75, 1.25, height.size))
    ring = 2 * np.pi * rng.uniform(4.5, 8)
    response = np.exp(-rng.uniform(0.15, 0.4) * ring * t) * np.sin(ring * t)
    rung = np.convolve(recoil, response)[: t.size]
    shape = recoil / np.abs(recoil).max() + rng.uniform(0.3, 1.0) * rung / np.abs(rung).max()
    since = t / (0.24 * stretch)
    shift = since**3 * np.exp(3 * (1 - since))
    shape = shape / np.abs(shape).max() + rng.uniform(0.3, 0.9) * shift
    return t, shape / np.abs(shape).max()


def _jolts(rng: np.random.Generator, samples: int) -> Floats:
    """Unit noise on every disc, mostly below 5 Hz, as from limbs and shifting weight."""
    kernel = np.exp(-np.arange(40) / 8.0)
    kernel /= np.linalg.norm(kernel)
    noise = rng.standard_normal((18, samples + kernel.size - 1))
    jolts: Floats = np.array([np.convolve(row, kernel, "valid") for row in noise])
    jolts *= rng.uniform(0.3, 1.0, (18, 1))
    return jolts
