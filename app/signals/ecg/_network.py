"""Runs the small dense networks of `auto`. `benchmarks/training/beats.py` fits them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from app.signals._arrays import compiled
from app.signals.ecg._candidates import Float32Array

WEIGHTS = Path(__file__).with_name("_weights.npz")
_STACK = 24  # BLAS keeps products of so few rows on one thread


@dataclass(frozen=True)
class Network:
    layers: tuple[Float32Array, ...]
    """Each is inputs by outputs, with the biases as one more row."""

    def __call__(self, features: Float32Array) -> tuple[Float32Array, Float32Array]:
        """For each row, the log-odds of a beat and the last hidden layer."""
        hidden = features
        for layer in self.layers[:-1]:
            hidden = _product(hidden, layer[:-1])
            _activate(hidden, layer[-1])
        return np.einsum("ij,j", hidden, self.layers[-1][:-1, 0]) + self.layers[-1][-1], hidden


@compiled(fastmath=True)
def _activate(hidden: Float32Array, biases: Float32Array) -> None:
    for n in range(hidden.shape[0]):
        for i in range(biases.size):
            hidden[n, i] = max(hidden[n, i] + biases[i], np.float32(0))


def _product(rows: Float32Array, weights: Float32Array) -> Float32Array:
    inputs, outputs = weights.shape
    result = np.empty((len(rows), outputs), np.float32)
    whole = len(rows) - len(rows) % _STACK
    stacks = rows[:whole].reshape(-1, _STACK, inputs)
    np.matmul(stacks, weights, out=result[:whole].reshape(-1, _STACK, outputs))
    np.matmul(rows[whole:], weights, out=result[whole:])
    return result


@cache
def load(path: Path = WEIGHTS) -> Mapping[str, Network]:
    layers: dict[str, list[Float32Array]] = {}
    with np.load(path) as stored:
        for key in sorted(stored.files):
            layers.setdefault(key.partition(".")[0], []).append(stored[key].astype(np.float32))
    return {name: Network(tuple(own)) for name, own in layers.items()}


def save(networks: Mapping[str, Network], path: Path) -> None:
    arrays = {
        f"{name}.{depth}": layer.astype(np.float16)
        for name, network in networks.items()
        for depth, layer in enumerate(network.layers)
    }
    np.savez_compressed(path, allow_pickle=False, **arrays)
