"""Autoregressive spectra by Burg's method, for many short frames at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from app.signals._arrays import FloatArray

ORDER = 10


def fit(
    frames: NDArray[Any], order: int = ORDER, floor: float = 1e-9
) -> tuple[NDArray[Any], FloatArray]:
    """For each row, the prediction-error filter (1, -a1, ..., -aM) and the error's variance.

    Each stage minimises the sum of the forward and backward errors. `floor` is a share of the
    frame's power that counts as unpredictable, so that a pure tone's peak has some width.
    """
    forward, backward = frames, frames
    variance = np.mean(np.abs(frames) ** 2, axis=1)
    least = 2 * floor * frames.shape[1] * variance + 1e-300
    filters = np.zeros((len(frames), order + 1), frames.dtype)
    filters[:, 0] = 1
    for stage in range(1, order + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = (np.vecdot(forward, forward) + np.vecdot(backward, backward)).real
        k = (-2 * np.vecdot(backward, forward) / (power + least))[:, None]
        forward, backward = forward + k * backward, backward + k.conj() * forward
        filters[:, : stage + 1] += k * filters[:, stage::-1].conj()
        variance = variance * (1 - np.abs(k[:, 0]) ** 2)
    return filters, variance


def spectra(frames: NDArray[Any], fs: float, bins: int, floor: float = 1e-9) -> FloatArray:
    """Power density at the frequencies `fftfreq(bins, 1 / fs)`.

    This is equation 13 of Okano (2019) with its slips mended: the exponent holds the lag, and
    the denominator is squared.
    """
    filters, variance = fit(frames, floor=floor)
    response = fft.fft(filters, bins)
    return np.asarray(variance[:, None] / fs / (response.real**2 + response.imag**2 + 1e-300))
