"""Ensemble empirical mode decomposition (Peng and others 2019, equations 9 to 13)."""

import numpy as np

from app.signals._arrays import FloatArray, compiled

_SIFTS = 10
"""For each mode. Equation 12 divides by samples that may be zero, and the paper itself fixes the
count (at 100). Ten keeps each mode near one octave, so that the trials' modes line up."""
_TRIALS = 20
_NOISE = 0.05
"""Of the standard deviation. The usual 0.2 would drown a heartbeat, as breathing sets that."""


def eemd(x: FloatArray, modes: int) -> FloatArray:
    """Modes by samples, fastest first. The noise is seeded, and cancels since it comes in pairs."""
    rng = np.random.default_rng(0)
    total = np.zeros((modes, x.size))
    for _ in range(_TRIALS // 2):
        noise = _NOISE * x.std() * rng.standard_normal(x.size)
        total += emd(x + noise, modes) + emd(x - noise, modes)
    return total / _TRIALS


def emd(x: FloatArray, modes: int) -> FloatArray:
    """Modes by samples; zeros after the last that exists. What is left over is the residue."""
    found = np.zeros((modes, x.size))
    rest = np.array(x, dtype=np.float64)
    for mode in found:
        mode[:] = rest
        if not _sift(mode):
            mode[:] = 0
            break
        rest -= mode
    return found


@compiled()
def _sift(h: FloatArray) -> bool:
    """Takes the mean of the envelopes from `h`, in place. False if it has too few extrema."""
    mean = np.zeros(h.size)
    work = np.zeros((4, h.size + 4))
    for done in range(_SIFTS):
        for i in range(h.size):
            mean[i] = 0.0
        for sign in (1.0, -1.0):
            if not _add_envelope(h, sign, mean, work):
                return done > 0
        for i in range(h.size):
            h[i] -= mean[i] / 2
    return True


@compiled()
def _add_envelope(h: FloatArray, sign: float, out: FloatArray, work: FloatArray) -> bool:
    """Adds the natural cubic spline through the maxima (sign 1) or minima (-1) to `out`."""
    at, value, bend, ratio = work[0], work[1], work[2], work[3]
    last, n = h.size - 1, 2
    for i in range(1, last):
        if sign * h[i] > sign * h[i - 1] and sign * h[i] >= sign * h[i + 1]:
            at[n], value[n] = i, h[i]
            n += 1
    if n < 4:
        return False
    # Two extrema are mirrored beyond each end, so that the spline does not swing there.
    for k in range(2):
        at[1 - k], value[1 - k] = -at[2 + k], value[2 + k]
        at[n + k], value[n + k] = 2 * last - at[n - 1 - k], value[n - 1 - k]
    n += 2

    bend[0] = ratio[0] = bend[n - 1] = 0.0
    for k in range(1, n - 1):
        left, right = at[k] - at[k - 1], at[k + 1] - at[k]
        turn = (value[k + 1] - value[k]) / right - (value[k] - value[k - 1]) / left
        pivot = 2 * (left + right) - left * ratio[k - 1]
        ratio[k], bend[k] = right / pivot, (6 * turn - left * bend[k - 1]) / pivot
    for k in range(n - 2, 0, -1):
        bend[k] -= ratio[k] * bend[k + 1]

    for k in range(1, n - 2):
        width = at[k + 1] - at[k]
        slope = (value[k + 1] - value[k]) / width - width * (2 * bend[k] + bend[k + 1]) / 6
        cubic = (bend[k + 1] - bend[k]) / (6 * width)
        for i in range(max(int(at[k]), 0), min(int(at[k + 1]), last + 1)):
            u = i - at[k]
            out[i] += value[k] + u * (slope + u * (bend[k] / 2 + u * cubic))
    return True
