"""Trains an `app.signals.rhythm` network by back-propagation, with NumPy alone."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.signals.rhythm._network import Network, Tensor

Batch = tuple[Tensor, Callable[[Tensor], Tensor]]
"""Windows (batch by steps by channels), and the loss's gradient as a function of the outputs."""


def untrained(
    window: int,
    channels: Sequence[int],
    taps: Sequence[int],
    strides: Sequence[int],
    outputs: int,
    rng: np.random.Generator,
) -> Network:
    def weights(*shape: int) -> Tensor:
        return (rng.normal(size=shape) * np.sqrt(2 / np.prod(shape[:-1]))).astype(np.float32)

    kernels = [weights(k, a, b) for k, (a, b) in zip(taps, pairwise(channels), strict=True)]
    hidden, output = weights(2 * channels[-1] + 1, 32), 0.1 * weights(33, outputs)
    return Network(tuple(kernels), tuple(strides), window, hidden, output)


def fit(network: Network, batches: Iterable[Batch], steps: int, rate: float = 5e-3) -> None:
    """AdamW with a warm-up and a linear decay; changes `network` in place."""
    weights = (*network.kernels, network.hidden, network.output)
    means, squares = ([np.zeros_like(w) for w in weights] for _ in range(2))
    for step, batch in zip(range(1, steps + 1), batches, strict=False):
        now = rate * min(step / 100, 1 - step / (steps + 1))
        for w, g, mean, square in zip(
            weights, _gradients(network, *batch), means, squares, strict=True
        ):
            mean += 0.1 * (g - mean)
            square += 0.01 * (g * g - square)
            w -= now * (mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8) + 0.05 * w)


def _gradients(network: Network, x: Tensor, slope: Callable[[Tensor], Tensor]) -> list[Tensor]:
    size = len(x)
    layers = []
    for kernel, stride in zip(network.kernels, network.strides, strict=True):
        taps, inputs, outputs = kernel.shape
        view = sliding_window_view(x.reshape(size, -1), taps * inputs, axis=1)
        patches = np.ascontiguousarray(view[:, :: stride * inputs]).reshape(-1, taps * inputs)
        before = x.shape
        x = np.maximum(patches @ kernel.reshape(-1, outputs), 0).reshape(size, -1, outputs)
        layers.append((kernel, stride, before, patches, x))
    ones = np.ones((size, 1), np.float32)
    highest = x.max(axis=1)
    pooled = np.hstack((x.mean(axis=1), highest))
    features = np.hstack((np.log1p(pooled), ones))
    hidden = np.hstack((np.maximum(features @ network.hidden, 0), ones))

    d_output = slope(hidden @ network.output).astype(np.float32) / size
    d_hidden = (d_output @ network.output[:-1].T) * (hidden[:, :-1] > 0)
    found = [hidden.T @ d_output, features.T @ d_hidden]
    d_mean, d_highest = np.hsplit((d_hidden @ network.hidden[:-1].T) / (1 + pooled), 2)
    d_x = d_mean[:, None] / x.shape[1] + d_highest[:, None] * (x == highest[:, None])
    for kernel, stride, before, patches, after in reversed(layers):
        d_after = (d_x * (after > 0)).reshape(len(patches), -1)
        found.append((patches.T @ d_after).reshape(kernel.shape))
        if kernel is not network.kernels[0]:
            d_x = np.zeros(before, np.float32)
            for tap, matrix in enumerate(kernel):
                reach = slice(tap, tap + stride * after.shape[1], stride)
                d_x[:, reach] += (d_after @ matrix.T).reshape(size, -1, before[2])
    return found[::-1]
