"""Trains the network that tells VF, VT and noise from four seconds of ECG.

`python -m benchmarks.training.rhythm_waveform` trains on everything and replaces the model.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import expit, softmax

from app.signals._arrays import FloatArray, IntArray
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._network import Network, Tensor
from benchmarks.training import rhythm_network
from benchmarks.training.rhythm_sources import FS, OTHER, VF, VT, Source, gather

_WINDOW = 4 * RATE_HZ
_BATCH = 128
# Windows in one draw, and the range of their speed-up, for each pool.
_HEARTS = {
    "mitdb": (900, 0.8, 1.25),
    "ectopic": (250, 0.85, 1.15),
    "nsrdb": (450, 0.7, 1.35),
    "bidmc": (300, 0.8, 1.25),
    "cinc2016a": (150, 0.8, 1.25),
    "cudb": (500, 0.85, 1.1),
    "retimed": (600, 0.9, 1.1),
    "vt": (60, 0.95, 1.35),
    "retimed_vt": (350, 0.95, 1.05),
    "vf_onset": (500, 0.85, 1.3),
    "vf": (400, 0.85, 1.3),
    "drawn_vf": (150, 0.95, 1.1),
}
_NOISES = {"em": 0.42, "ma": 0.2, "bw": 0.1, "wander": 0.05, "drawn_noise": 0.24}
_NOISE_ALONE = 500


def train(held_out: int | None = None, steps: int = 8000) -> Network:
    """`held_out` names a fold of records and noise that the network does not get to see."""
    rng = np.random.default_rng(0)
    pools = {name: _Pool(sources) for name, sources in gather(held_out, rng).items()}
    network = rhythm_network.untrained(
        _WINDOW, (1, 12, 16, 24, 32, 32), (8, 5, 5, 5, 3), (2, 2, 2, 2, 1), 4, rng
    )
    rhythm_network.fit(network, _batches(pools, rng), steps)
    return network


class _Pool:
    """Draws windows, from each source about equally often."""

    def __init__(self, sources: list[Source]) -> None:
        offsets = np.cumsum([0, *(len(s.x) for s in sources)])
        self._x = np.concatenate([s.x for s in sources], dtype=np.float32)
        self._middles = np.concatenate(
            [s.middles + at for s, at in zip(sources, offsets, strict=False)]
        )
        self._counts = np.array([len(s.middles) for s in sources])
        self._firsts = np.cumsum(self._counts) - self._counts
        self._classes = np.array([s.classes for s in sources])
        weights = np.minimum(self._counts, 300)
        self._shares = weights / weights.sum()

    def draw(
        self, count: int, slowest: float, fastest: float, rng: np.random.Generator
    ) -> tuple[FloatArray, IntArray]:
        source = rng.choice(len(self._counts), count, p=self._shares)
        middles = self._middles[self._firsts[source] + rng.integers(self._counts[source])]
        steps = rng.uniform(slowest, fastest, (count, 1)) * FS / RATE_HZ
        at = middles[:, None] + steps * np.arange(-_WINDOW // 2 - 1, _WINDOW // 2 + 1)
        left = at.astype(int)
        x = self._x[left] + (self._x[left + 1] - self._x[left]) * (at - left).astype(np.float32)
        # Other amplifiers and leads: a random tilt of the spectrum, phase and polarity.
        before, after = rng.uniform(-0.35, 0.5, (2, count, 1)).astype(np.float32)
        x = x[:, 1:-1] + before * x[:, :-2] + after * x[:, 2:]
        return x * rng.choice(np.float32((-1, 1)), (count, 1)), self._classes[source]


def _batches(pools: dict[str, _Pool], rng: np.random.Generator) -> Iterator[rhythm_network.Batch]:
    while True:
        x, classes, noisy = _examples(pools, rng)
        for rows in np.array_split(rng.permutation(len(x)), len(x) // _BATCH):
            yield x[rows, :, None], partial(_slope, classes[rows], noisy[rows])


def _examples(
    pools: dict[str, _Pool], rng: np.random.Generator
) -> tuple[Tensor, IntArray, FloatArray]:
    """Windows, their classes, and how far noise rivals the QRS (0 to 1; NaN where unknown)."""
    drawn = [pools[name].draw(*how, rng) for name, how in _HEARTS.items()]
    heart = np.concatenate([x for x, _ in drawn] + [np.zeros((_NOISE_ALONE, _WINDOW), np.float32)])
    classes = np.concatenate([c for _, c in drawn] + [np.full(_NOISE_ALONE, OTHER)])
    names = np.repeat([*_HEARTS, "none"], [*(len(x) for x, _ in drawn), _NOISE_ALONE])
    size = len(heart)

    kinds = [pools[n].draw(int(p * size) + 1, 0.75, 1.35, rng)[0] for n, p in _NOISES.items()]
    noise = _unit(rng.permutation(np.concatenate(kinds))[:size])
    noise += np.roll(noise, 1, axis=0) * rng.random((size, 1)) ** 5
    # Some noise comes in a burst.
    distance = np.abs(np.arange(_WINDOW) - rng.integers(_WINDOW, size=(size, 1)))
    burst = np.clip((rng.uniform(30, 600, (size, 1)) - distance) / 16, 0.05, 1)
    ventricular = classes & OTHER == 0
    level = np.exp(rng.uniform(np.log(0.1), np.where(ventricular, np.log(0.7), np.log(5))))
    level[(rng.random(size) < 0.45) & (names != "none")] *= 0.02
    heart, noise = _unit(heart), _unit(noise * burst) * level[:, None].astype(np.float32)

    rivalry = np.log((_steepest(noise, 4) + 1e-6) / (_steepest(heart, 2) + 1e-6))
    noisy = expit((rivalry - np.log(0.7)) / 0.3)
    # These have noise of their own, or no QRS to compare with.
    noisy[(np.isin(names, ("cudb", "cinc2016a")) & (noisy < 0.5)) | (classes == VF)] = np.nan
    # Tremor, running and atrial flutter look like VF, but QRS complexes stand out of them.
    shaken = np.flatnonzero((classes == OTHER) & (noisy < 0.1) & (rng.random(size) < 0.15))
    tremor = _unit(pools["drawn_vf"].draw(len(shaken), 0.35, 1.3, rng)[0])
    height = _steepest(heart[shaken], 2) / _steepest(tremor, 4) * rng.uniform(0, 0.35, len(shaken))
    noise[shaken] += tremor * height[:, None]
    x = heart + noise
    # Missing samples reach the network as zeros, most often at an end of the window.
    cut = np.flatnonzero(rng.random(size) < 0.1)
    centres = rng.integers(-_WINDOW, 2 * _WINDOW, (len(cut), 1)).clip(0, _WINDOW)
    x[cut] *= np.abs(np.arange(_WINDOW) - centres) > rng.integers(4, 48, (len(cut), 1))
    return _unit(x), classes, noisy


def _unit(x: FloatArray) -> Tensor:
    x = x.astype(np.float32)
    return x / (np.sqrt(np.mean(x * x, axis=1, keepdims=True)) + np.float32(1e-9))


def _steepest(x: Tensor, parts: int) -> FloatArray:
    slopes = np.abs(np.diff(x, axis=1, prepend=x[:, :1]))
    return slopes.reshape(len(x), parts, -1).max(axis=2).mean(axis=1)


def _slope(classes: IntArray, noisy: FloatArray, outputs: Tensor) -> Tensor:
    """Cross-entropy against a set of allowed classes, and against the noise target."""
    chances = softmax(outputs[:, :3].astype(float), axis=1)
    allowed = (chances + 1e-12) * (classes[:, None] & (OTHER, VT, VF) > 0)
    of_class = chances - allowed / allowed.sum(axis=1, keepdims=True)
    return np.column_stack((of_class, np.nan_to_num(expit(outputs[:, 3]) - noisy)))


if __name__ == "__main__":
    train().save("waveform")
