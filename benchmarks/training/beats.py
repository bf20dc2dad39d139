"""Fits the networks of the `auto` beat detector: `python -m benchmarks.training beats`.

Each stage is fitted on fresh excerpts, as the stages before it leave them.
"""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import expit

from app.signals.ecg import _auto, _network
from app.signals.ecg._candidates import Candidates, find_candidates
from app.signals.ecg._lead import as_lead
from app.signals.ecg._network import Network
from app.signals.ecg._shape import shape_features
from benchmarks.training.beats_excerpts import Excerpt, Excerpts

UNSEEN = ("101", "102", "108", "109", "118", "119", "201", "205", "208", "223", "16420m", "19830m")
"""Records that the shipped networks never saw. 118 and 119 underlie `nstdb`."""

_MATCH_S = 0.12
_EXCERPTS = 15_000


def train(left_out: Iterable[str], count: int, seed: int = 0) -> dict[str, Network]:
    rng = np.random.default_rng(seed)
    excerpts = Excerpts(set(left_out), seed)

    def examples():
        for _ in range(count):
            excerpt = next(excerpts)
            yield excerpt, find_candidates(as_lead(excerpt.x), excerpt.fs)

    shapes = _gather(
        (shape_features(found, np.arange(found.at.size)), _truth(excerpt, found, found.size))
        for excerpt, found in examples()
    )
    networks = {
        "shape": _fit(rng, *shapes, hidden=(128, 64, 16), epochs=8),
        "glance": _fit(rng, *shapes, hidden=(32, 16), epochs=4),
    }
    del shapes
    lists = [(_auto.shortlist(found, networks), excerpt) for excerpt, found in examples()]
    truths = [_truth(excerpt, one.found, one.odds / 3)[one.doubtful] for one, excerpt in lists]
    lists = [one for one, _ in lists]
    for name in _auto.ROUNDS:
        contexts = _gather(zip((one.features() for one in lists), truths, strict=True))
        networks[name] = _fit(rng, *contexts, hidden=(64, 32), epochs=10)
        lists = [_auto.reconsider(one, networks[name]) for one in lists]
    return networks


def _truth(excerpt: Excerpt, found: Candidates, merit: np.ndarray) -> np.ndarray:
    """1 for the best candidate of each beat, 0 for those far from any, and NaN for the rest."""
    times_s = found.samples(1.0)
    truth = np.zeros(times_s.size)
    marked = np.r_[excerpt.beats_s, excerpt.unsure_s]
    starts, stops = np.searchsorted(times_s, [marked - _MATCH_S, marked + _MATCH_S])
    for k, (at, start, stop) in enumerate(zip(marked, starts, stops, strict=True)):
        if start < stop:
            truth[start:stop] = np.nan
            if k < excerpt.beats_s.size:
                rank = merit[start:stop] - ((times_s[start:stop] - at) / 0.05) ** 2
                truth[start + rank.argmax()] = 1
    return truth


def _gather(parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    known = [(rows[~np.isnan(truth)], truth[~np.isnan(truth)]) for rows, truth in parts]
    features, truth = (np.concatenate(part, dtype=np.float32) for part in zip(*known, strict=True))
    return features, truth


def _fit(
    rng: np.random.Generator,
    features: np.ndarray,
    truth: np.ndarray,
    hidden: tuple[int, ...],
    epochs: int,
) -> Network:
    """Least cross-entropy by AdamW, with a rate that warms up and then falls to nothing."""
    sizes, batch = (features.shape[1], *hidden, 1), 512
    layers = [
        np.vstack((rng.normal(0, (1 / inputs) ** 0.5, (inputs, outputs)), np.zeros(outputs)))
        for inputs, outputs in pairwise(sizes)
    ]
    layers = [layer.astype(np.float32) for layer in layers]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    steps = epochs * (truth.size // batch)
    loss = 0.0
    for step in range(steps):
        rows = rng.integers(truth.size, size=batch)
        seen = [features[rows]]
        for layer in layers[:-1]:
            seen.append(np.maximum(seen[-1] @ layer[:-1] + layer[-1], 0))
        odds = seen[-1] @ layers[-1][:-1] + layers[-1][-1]
        loss += (np.logaddexp(0, odds[:, 0] * (1 - 2 * truth[rows])).mean() - loss) / 1000
        error = (expit(np.clip(odds, -25, 25)) - truth[rows, None]) / batch
        rate = 0.005 * min(step / 300, 1) * (1 - step / steps)
        for depth in reversed(range(len(layers))):
            slope = np.vstack((seen[depth].T @ error, error.sum(axis=0)))
            if depth:
                error = (error @ layers[depth][:-1].T) * (seen[depth] > 0)
            # The small terms keep unused weights' moments from sinking into slow subnormals.
            means[depth] += 0.1 * (slope - means[depth]) + 1e-20
            squares[depth] += 0.005 * (slope * slope - squares[depth]) + 1e-20
            layers[depth] -= rate * (means[depth] / np.sqrt(squares[depth]) + 0.03 * layers[depth])
    print(f"{truth.size:,} examples, layers {sizes}: loss {loss:.4f}", flush=True)
    return Network(tuple(layers))


def rebuild(left_out: Iterable[str] | None, output: Path | None, seed: int) -> None:
    _network.save(train(left_out or UNSEEN, _EXCERPTS, seed), output or _network.WEIGHTS)
