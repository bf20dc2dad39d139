"""The 0.7-35 Hz band of an ECG at 128 Hz, so that every decision is the same at any sample rate."""

import math
from functools import lru_cache

import numpy as np

from app.signals._arrays import FloatArray, compiled

RATE_HZ = 128
DELAY_S = 0.017
"""By about this much a QRS complex lags the recorded one."""
_BRIDGED_S = 0.05
"""A gap this short cannot hide a beat."""


class BandFilter:
    """A causal filter that takes a signal whole or in pieces, with the same result."""

    def __init__(self, fs: float) -> None:
        self._sections = _sections(fs)
        self._step = fs / RATE_HZ
        self._longest_gap = round(_BRIDGED_S * fs)
        self._delays = np.zeros((len(self._sections), 2))
        # The level taken off the input, the last input and output, the samples missing in a row,
        # and the position of the next output.
        self._state = np.array((0.0, 0.0, 0.0, self._longest_gap + 1.0, 0.0))

    def __call__(self, x: FloatArray) -> FloatArray:
        """NaN stays NaN, and the filter starts afresh after it."""
        out = np.empty(int(len(x) / self._step) + 2)
        count = _filter(
            x, self._sections, self._delays, self._state, self._step, self._longest_gap, out
        )
        return out[:count]


@lru_cache(maxsize=64)
def _sections(fs: float) -> FloatArray:
    """Rows of b0, b1, b2, a1, a2: Butterworth edges, and notches so that mains cannot alias."""
    rows = []
    for kind, hz, q in (
        ("high", 0.7, 0.707),
        ("low", 35, 0.541),
        ("low", 35, 1.307),
        ("notch", 50, 3),
        ("notch", 60, 3),
    ):
        angle = 2 * math.pi * hz / fs
        cos, alpha = math.cos(angle), abs(math.sin(angle)) / (2 * q)
        if kind == "notch" and cos < -0.999:
            continue  # The low-pass already has its zero at half the sample rate.
        b = {
            "high": ((1 + cos) / 2, -1 - cos, (1 + cos) / 2),
            "low": ((1 - cos) / 2, 1 - cos, (1 - cos) / 2),
            "notch": (1, -2 * cos, 1),
        }[kind]
        rows.append(np.array((*b, -2 * cos, 1 - alpha)) / (1 + alpha))
    return np.array(rows)


@compiled()
def _filter(
    x: FloatArray,
    sections: FloatArray,
    delays: FloatArray,
    state: FloatArray,
    step: float,
    longest_gap: int,
    out: FloatArray,
) -> int:
    level, held, previous, missing, position = state[0], state[1], state[2], state[3], state[4]
    count = 0
    for i in range(len(x)):
        if math.isfinite(x[i]):
            if missing > longest_gap:
                level, previous = x[i], 0.0
                for k in range(len(delays)):
                    delays[k, 0] = delays[k, 1] = 0.0
            held, missing = x[i], 0.0
        else:
            missing += 1
        value = math.nan
        if missing <= longest_gap:
            # The tiny offset keeps a constant signal from decaying into slow denormal numbers.
            value = held - level + 1e-20
            for k in range(len(sections)):
                y = sections[k, 0] * value + delays[k, 0]
                delays[k, 0] = sections[k, 1] * value - sections[k, 3] * y + delays[k, 1]
                delays[k, 1] = sections[k, 2] * value - sections[k, 4] * y
                value = y + 1e-20
        while position <= i:
            out[count] = value + (previous - value) * (i - position)
            count += 1
            position += step
        previous = value
    state[0], state[1], state[2], state[3] = level, held, previous, missing
    state[4] = position - len(x)
    return count
