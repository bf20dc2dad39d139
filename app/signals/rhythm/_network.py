"""A very small convolutional network, run with NumPy over every window of a sequence at once."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import FloatArray

Tensor = NDArray[np.float32]


@dataclass(frozen=True)
class Network:
    """Convolutions, the mean and maximum of each channel over a window, and two dense layers.

    The convolutions have no bias, so scaling a window's input only scales what is pooled. Windows
    can therefore share the convolutions and still be normalised one by one.
    """

    kernels: tuple[Tensor, ...]
    """Each is taps by input channels by output channels."""
    strides: tuple[int, ...]
    window: int
    hidden: Tensor
    output: Tensor
    """The last row of a dense layer is its bias."""

    def run(self, x: Tensor, hop: int, scale: FloatArray | None = None) -> FloatArray:
        """One row of outputs for each window of `x` (steps by channels), `hop` steps apart."""
        count, frames = (len(x) - self.window) // hop + 1, self.window
        for kernel, stride in zip(self.kernels, self.strides, strict=True):
            taps, _, channels = kernel.shape
            patches = _windows(x, taps, stride)
            x = patches.reshape(len(patches), -1).copy() @ kernel.reshape(-1, channels)
            np.maximum(x, 0, out=x)
            frames, hop = (frames - taps) // stride + 1, hop // stride
        seen = _windows(x, frames, hop)[:count].transpose(1, 0, 2).copy()
        pooled = np.concatenate((seen.sum(axis=0) / frames, seen.max(axis=0)), axis=1)
        if scale is not None:
            pooled /= scale[:, None]
        hidden = np.maximum(np.log1p(pooled) @ self.hidden[:-1] + self.hidden[-1], 0)
        return np.asarray(hidden @ self.output[:-1] + self.output[-1], dtype=np.float64)

    def save(self, name: str) -> None:
        shape = np.array((self.window, *self.strides))
        np.savez(_path(name), shape, self.hidden, self.output, *self.kernels)


@cache
def load(name: str) -> Network:
    with np.load(_path(name)) as stored:
        shape, hidden, output, *kernels = (stored[f"arr_{i}"] for i in range(len(stored)))
    window, *strides = shape.tolist()
    return Network(tuple(kernels), tuple(strides), window, hidden, output)


def _path(name: str) -> Path:
    return Path(__file__).with_name(f"_{name}.npz")


def _windows(x: Tensor, length: int, hop: int) -> Tensor:
    shape = ((len(x) - length) // hop + 1, length, x.shape[1])
    return np.ndarray(shape, x.dtype, x, 0, (hop * x.strides[0], *x.strides))
