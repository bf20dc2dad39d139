"""Trains the network that tells atrial fibrillation from 32 beat intervals.

`python -m benchmarks.training.rhythm_intervals` trains on everything and replaces the model.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import expit

from app.signals._arrays import FloatArray
from app.signals.rhythm._af import WINDOW, features
from app.signals.rhythm._network import Network, Tensor
from benchmarks import rhythm_references as references
from benchmarks.recordings import records
from benchmarks.training import rhythm_network
from benchmarks.training.rhythm_sources import FOLDS

_STEPS = 6000
_BATCH = 128
_PIECE = 120
_PIECES = {"afdb": 12, "mitdb": 3, "nsrdb": 5}
"""Pieces of each record in one draw."""

_Series = tuple[FloatArray, FloatArray]
"""Intervals in seconds, and for each 1 in AF, 0 outside it, or NaN in flutter."""


def train(held_out: int | None = None) -> Network:
    """`held_out` names a fold of records that the network does not get to see."""
    rng = np.random.default_rng(0)
    real: list[_Series] = []
    for name, pieces in _PIECES.items():
        for index, path in enumerate(records(name)):
            if index % FOLDS != held_out:
                marks = references.read(path)
                rr_s, ends_s = np.diff(marks.beats_s), marks.beats_s[1:]
                af = references.inside(ends_s, marks.rhythms["AFIB"]).astype(float)
                af[references.inside(ends_s, marks.rhythms["AFL"])] = np.nan
                usable = (rr_s > 0.15) & (rr_s < 3)
                real += [(rr_s[usable], af[usable])] * pieces
    network = rhythm_network.untrained(WINDOW, (8, 16, 24, 24), (4, 3, 3), (2, 1, 2), 1, rng)
    rhythm_network.fit(network, _batches(real, rng), _STEPS)
    return network


def _batches(real: list[_Series], rng: np.random.Generator) -> Iterator[rhythm_network.Batch]:
    while True:
        pieces = [_drawn(rng) for _ in range(len(real) // 6)]
        for rr_s, af in real:
            first = rng.integers(len(rr_s) - _PIECE)
            pieces.append((rr_s[first : first + _PIECE], af[first : first + _PIECE]))
        varied = [_varied(*pieces[i], rng) for i in rng.permutation(len(pieces))]
        rr_s, af = (np.concatenate(column) for column in zip(*varied, strict=True))
        x = features(rr_s)
        starts = rng.integers(len(x) - WINDOW, size=(24, _BATCH, 1))
        for steps in starts + np.arange(WINDOW):
            yield x[steps], partial(_slope, af[steps[:, 10:-10]].mean(axis=1, keepdims=True))


def _drawn(rng: np.random.Generator) -> _Series:
    """Independent intervals, or a sinus rhythm that sways with the breath."""
    mean_s = rng.uniform(0.45, 1.2)
    if rng.random() < 0.3:
        return mean_s * rng.lognormal(0, rng.uniform(0.13, 0.3), _PIECE), np.ones(_PIECE)
    phase = 2 * np.pi * np.cumsum(rng.uniform(0.1, 0.3) * rng.normal(mean_s, 0.1, _PIECE))
    sway = rng.uniform(0, 0.15) * mean_s * np.sin(phase)
    return mean_s * rng.lognormal(sway, rng.uniform(0, 0.04)), np.zeros(_PIECE)


def _varied(rr_s: FloatArray, af: FloatArray, rng: np.random.Generator) -> _Series:
    """Another rate and variability, early beats, a detector's slips, and a coarse clock."""
    level = np.log(rr_s)
    spread = rng.uniform(0.8, 1.2 if af.any() or level.std() > 0.1 else 2)
    rr_s = np.exp(level.mean() + spread * (level - level.mean()) + rng.uniform(-0.2, 0.3))
    if rng.random() < 0.3:
        early = np.flatnonzero(rng.random(_PIECE - 1) < rng.uniform(0.02, 0.3))
        early = early[np.diff(early, prepend=-2) > rng.integers(2)]
        share = rng.normal(rng.uniform(0.2, 0.45), rng.uniform(0.01, 0.08), len(early))
        lost_s = rr_s[early] * share
        rr_s[early] -= lost_s
        rr_s[early + 1] += lost_s * rng.choice((1, rng.uniform(0, 0.7)))
    if rng.random() < 0.15:
        slips = np.flatnonzero(rng.random(_PIECE) < rng.uniform(0, 0.08))
        rr_s[slips] *= np.where(rng.random(len(slips)) < 0.5, 2, rng.uniform(0.3, 0.7, len(slips)))
    clock_hz = rng.choice((100, 128, 250, 1000))
    ticks = np.round(np.cumsum(np.clip(rr_s, 0.2, 3)) * clock_hz)
    return np.diff(ticks, prepend=0) / clock_hz, af


def _slope(target: FloatArray, outputs: Tensor) -> Tensor:
    return np.nan_to_num(expit(outputs) - target)


if __name__ == "__main__":
    train().save("intervals")
