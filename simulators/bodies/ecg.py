"""A heart in a shirt: each beat is five Gaussian waves, under the noise of fabric electrodes."""

import math
from dataclasses import dataclass, field

import numpy as np

from app.protocol.frames import MISSING
from app.signals._arrays import FloatArray, compiled
from simulators.bodies.ecg_front_end import FULL_SCALE, SETTLING_S, FrontEnd
from simulators.bodies.ecg_rhythm import Heart
from simulators.scenarios.spec import Counts

_BLOCK_S = 300
_SLOW_HZ = 4
_LABELS = np.array(["N", "S", "V", "f"])
# For each label P, Q, R, S and T: seconds from the R peak, width (sigma) in seconds, millivolts.
_QRST = ((-0.026, 0.008, -0.12), (0, 0.0105, 1.2), (0.028, 0.009, -0.28), (0.26, 0.05, 0.3))
_WAVES = np.array(
    [
        ((-0.17, 0.022, 0.13), *_QRST),
        ((-0.13, 0.018, -0.08), *_QRST),
        (
            (0, 0.01, 0),
            (-0.04, 0.018, 0.2),
            (0, 0.026, 1.6),
            (0.07, 0.03, -0.4),
            (0.27, 0.06, -0.55),
        ),
        ((0, 0.01, 0), *_QRST),
    ]
)


@dataclass(frozen=True)
class Noise:
    """What the electrodes add, in millivolts."""

    muscle_mv: float = 0.012
    """RMS below 64 Hz."""
    wander_mv: float = 0.1
    mains_mv: float = 0.1
    mains_hz: float = 50.05
    """A grid is never quite on the notch."""
    motion_mv: float = 0.5
    """RMS during a `motion` event."""


@dataclass(frozen=True)
class Shirt:
    """A `Source` of one lead. `heart` holds the truth."""

    heart: Heart = field(default_factory=Heart)
    noise: Noise = field(default_factory=Noise)
    front_end: FrontEnd = field(default_factory=FrontEnd)
    _blocks: dict[int, Counts] = field(default_factory=dict, init=False, repr=False, compare=False)

    def read(self, start_s: int, seconds: int) -> tuple[Counts, ...]:
        fs = self.front_end.fs
        parts = [np.empty(0, np.int16)]
        for at in range(start_s - start_s % _BLOCK_S, start_s + seconds, _BLOCK_S):
            if at not in self._blocks:
                self._blocks.clear()
                self._blocks[at] = self._block(at)
            parts.append(
                self._blocks[at][max(0, start_s - at) * fs : (start_s + seconds - at) * fs]
            )
        return (np.concatenate(parts)[None],)

    def heart_mv(self, start_s: int, seconds: int) -> FloatArray:
        """The heart's own voltage, at the converter's rate."""
        fs = self.front_end.adc_hz
        beats = self.heart.beats(start_s - 4, start_s + seconds + 1)
        waves = _WAVES[np.searchsorted(_LABELS, beats.labels)]
        # The T wave comes sooner after a short interval (Bazett), and breathing tilts the axis.
        stretch = np.sqrt(np.clip(np.diff(beats.times_s, prepend=-np.inf), 0.25, 1.1))
        waves[:, 4, :2] *= stretch[:, None]
        waves[:, 0, :2] *= np.sqrt(stretch)[:, None]
        waves[:, :, 2] *= 1 + 0.05 * self.heart.breathing(beats.times_s)[:, None]
        waves[:, :, 0] += beats.times_s[:, None] - start_s
        x = np.zeros(seconds * fs)
        _add_waves(x, waves.reshape(-1, 3) * (fs, fs, 1))
        self._add_events(x, start_s, {"vf": 0.45, "af": 0.035})
        return x

    def skin_mv(self, start_s: int, seconds: int) -> FloatArray:
        """The voltage at the electrodes, at the converter's rate."""
        fs, noise = self.front_end.adc_hz, self.noise
        x = self.heart_mv(start_s, seconds)
        hiss = self.heart.chance(2, start_s).standard_normal(len(x), np.float32)
        x += noise.muscle_mv * math.sqrt(fs / 128) * hiss
        turn = 1j * math.tau * noise.mains_hz
        seconds_s, within_s = start_s + np.arange(seconds), np.arange(fs) / fs
        x += (
            np.outer(noise.mains_mv * np.exp(turn * seconds_s), np.exp(turn * within_s))
            .ravel()
            .imag
        )
        slow_s = start_s + np.arange(seconds * _SLOW_HZ + 1) / _SLOW_HZ
        wander = noise.wander_mv * (0.6 * self.heart.breathing(slow_s) + np.sin(0.31 * slow_s))
        x += np.interp(np.arange(len(x)) * (_SLOW_HZ / fs), np.arange(len(slow_s)), wander)
        self._add_events(x, start_s, {"motion": noise.motion_mv})
        return x

    def _block(self, start_s: int) -> Counts:
        fs = self.front_end.fs
        skin = self.skin_mv(start_s - SETTLING_S, SETTLING_S + _BLOCK_S + 1)
        counts = self.front_end.convert(skin)[SETTLING_S * fs : -fs]
        for event in self.heart.events:
            if event.kind in ("lead_off", "dropout"):
                for onset, end in event.during(start_s, start_s + _BLOCK_S):
                    lost = slice(max(0, round((onset - start_s) * fs)), round((end - start_s) * fs))
                    counts[lost] = FULL_SCALE if event.kind == "lead_off" else MISSING
        return counts

    def _add_events(self, x: FloatArray, start_s: int, rms_mv: dict[str, float]) -> None:
        fs = self.front_end.adc_hz
        for event in (event for event in self.heart.events if event.kind in rms_mv):
            for onset, end in event.during(start_s, start_s + len(x) / fs):
                first = max(0, math.ceil((onset - start_s) * fs))
                t = start_s + np.arange(first, min(len(x), math.ceil((end - start_s) * fs))) / fs
                chance = self.heart.chance(3, onset)
                wave = (_rubbing if event.kind == "motion" else _fibrillation)(chance, t - onset)
                fade = np.clip(np.minimum(t - onset, end - t) / 0.15, 0, 1)
                x[first : first + len(t)] += rms_mv[event.kind] * fade * wave


def _tones(chance: np.random.Generator, t: FloatArray, hz: FloatArray) -> FloatArray:
    """Equal tones at random phases, with an RMS of 1."""
    total = np.zeros(len(t))
    for tone in hz:
        total += np.sin(math.tau * (tone * t + chance.random()))
    return total * math.sqrt(2 / len(hz))


def _fibrillation(chance: np.random.Generator, t: FloatArray) -> FloatArray:
    """A wave near 5 Hz whose pace, size and shape all drift."""
    phase = math.tau * chance.uniform(4.5, 6) * t + _tones(chance, t, chance.uniform(0.2, 1.3, 4))
    size = 1 + 0.3 * _tones(chance, t, chance.uniform(0.15, 1.1, 3))
    return np.asarray(1.3 * size * (np.sin(phase) + 0.22 * np.sin(2 * phase + 0.9 * t)))


def _rubbing(chance: np.random.Generator, t: FloatArray) -> FloatArray:
    """Electrodes sliding on skin: bursts with most of their power under 3 Hz."""
    bursts = np.abs(_tones(chance, t, chance.uniform(0.03, 0.3, 3)))
    slow, quick = chance.uniform(0.3, 3, 10), chance.uniform(3, 14, 12)
    return np.asarray(bursts * (0.95 * _tones(chance, t, slow) + 0.3 * _tones(chance, t, quick)))


@compiled(fastmath=True)
def _add_waves(x: FloatArray, waves: FloatArray) -> None:
    """Each row is a centre and a width in samples, and a height."""
    for row in range(len(waves)):
        centre, width, height = waves[row, 0], waves[row, 1], waves[row, 2]
        for i in range(max(0, int(centre - 4 * width)), min(len(x), int(centre + 4 * width) + 2)):
            x[i] += height * math.exp(-0.5 * ((i - centre) / width) ** 2)
