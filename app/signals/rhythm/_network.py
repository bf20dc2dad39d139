"""Runs the engine's convolutional networks. `python -m benchmarks.training rhythm` fits them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.signals.rhythm._convolution import Tensor, convolve, pack

__all__ = ["Layer", "Network", "Shape", "Tensor", "load", "run", "save", "weights_in"]

_SHIPPED = Path(__file__).with_name("weights")
_FOLDER = ContextVar("weights", default=_SHIPPED)


class Shape(NamedTuple):
    """How a convolution moves over its input."""

    taps: int
    stride: int = 1
    dilation: int = 1
    back: int = 0
    """Steps before the output's own at which the first tap lies."""
    rectified: bool = True
    residual: bool = False


class Layer:
    def __init__(self, shape: Shape, weights: Tensor, biases: Tensor) -> None:
        """`weights` are taps times inputs, by outputs."""
        self.shape, self.weights, self.biases = shape, weights, biases
        self._arguments = (pack(weights), biases, *shape)

    def __call__(self, x: Tensor) -> Tensor:
        return convolve(x, *self._arguments)


Network = Mapping[str, tuple[Layer, ...]]
"""Named stacks of layers."""


def run(stack: tuple[Layer, ...], x: Tensor) -> Tensor:
    for layer in stack:
        x = layer(x)
    return x


def load(name: str) -> Network:
    return _load(_FOLDER.get(), name)


def save(name: str, network: Network) -> None:
    arrays: dict[str, np.ndarray] = {}
    for stack, layers in network.items():
        for depth, layer in enumerate(layers):
            key = f"{stack}.{depth:02}"
            arrays[f"{key}.shape"] = np.array(layer.shape, np.int16)
            arrays[f"{key}.weights"] = layer.weights.astype(np.float16)
            arrays[f"{key}.biases"] = layer.biases
    _FOLDER.get().mkdir(parents=True, exist_ok=True)
    np.savez_compressed(_FOLDER.get() / f"{name}.npz", allow_pickle=False, **arrays)
    _load.cache_clear()


@contextmanager
def weights_in(folder: Path) -> Iterator[None]:
    """Uses other weights than those that ship, as cross-validation must."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


@cache
def _load(folder: Path, name: str) -> Network:
    stacks: dict[str, tuple[Layer, ...]] = {}
    with np.load(folder / f"{name}.npz") as stored:
        for key in sorted({part.rpartition(".")[0] for part in stored.files}):
            *moves, rectified, residual = stored[f"{key}.shape"].tolist()
            taps, stride, dilation, back = moves
            layer = Layer(
                Shape(taps, stride, dilation, back, bool(rectified), bool(residual)),
                stored[f"{key}.weights"],
                stored[f"{key}.biases"],
            )
            stack = key.partition(".")[0]
            stacks[stack] = (*stacks.get(stack, ()), layer)
    return stacks
