"""Moves detections onto the R peaks of the recorded signal, and times them below one sample."""

import numpy as np

from app.signals._arrays import FloatArray, IntArray, compiled

_FIRST_WAVE = 0.2  # R comes before S, so the first wave wins unless the second is half as big again
_CLOSE_CALL = 0.25
_NEIGHBOURS = 6
_SMOOTHING_S = 0.009  # a Gaussian's width; it leaves 2 % of mains hum
_PEAK_REACH_S = 0.025


def r_peaks(x: FloatArray, near: IntArray, reach: int) -> IntArray:
    """The main deflection within `reach` samples of each index; none where all are missing.

    Where R and S are about as large, the neighbours decide, so that intervals do not jump
    between the two. Negating `x` changes nothing.
    """
    tops, bottoms, lean = _extremes(x, near, reach)
    held = tops != bottoms
    tops, bottoms, lean = tops[held], bottoms[held], lean[held]
    if not tops.size:
        return np.empty(0, np.int64)
    lean += _FIRST_WAVE * np.sign(bottoms - tops)
    close = np.abs(lean) < _CLOSE_CALL
    votes = np.convolve(lean * (np.abs(lean) < 2 * _CLOSE_CALL), np.ones(2 * _NEIGHBOURS + 1))
    upright = np.where(close, votes[_NEIGHBOURS:-_NEIGHBOURS], lean) > 0
    return np.asarray(np.where(upright, tops, bottoms))


@compiled()
def _extremes(x: FloatArray, near: IntArray, reach: int) -> tuple[IntArray, IntArray, FloatArray]:
    """The highest and lowest sample, and from 1 to -1 how far the complex leans to the first."""
    tops, bottoms = np.empty(near.size, np.int64), np.empty(near.size, np.int64)
    lean = np.empty(near.size)
    aside = (np.array((-7, -5, -4, 4, 5, 7)) * reach / 3).astype(np.int64)
    for k in range(near.size):
        start, stop = max(near[k] - reach, 0), min(near[k] + reach + 1, x.size)
        top = bottom = start
        highest, lowest = -np.inf, np.inf
        for i in range(start, stop):
            # An infinity becomes NaN, which loses every comparison. No branch is to be guessed.
            value = x[np.uint64(i)] + 0 * x[np.uint64(i)]
            top += (i - top) * (value > highest)
            bottom += (i - bottom) * (value < lowest)
            highest = value if value > highest else highest
            lowest = value if value < lowest else lowest
        tops[k], bottoms[k], lean[k] = top, bottom, 0.0
        if top == bottom:
            continue
        # A wide complex may peak just out of reach.
        first, last = max(start - reach // 2, 0), min(stop + reach // 2, x.size) - 1
        tops[k], bottoms[k] = _climb(x, top, first, last, 1.0), _climb(x, bottom, first, last, -1.0)
        middle = (highest + lowest) / 2
        total, count = 0.0, 0
        for offset in aside:
            i = near[k] + offset
            if 0 <= i < x.size and np.isfinite(x[i]):
                total += middle - x[i]
                count += 1
        lean[k] = min(max(2 * total / max(count, 1) / (highest - lowest), -1.0), 1.0)
    return tops, bottoms, lean


@compiled()
def _climb(x: FloatArray, i: int, first: int, last: int, sign: float) -> int:
    while i < last and 0 < sign * (x[i + 1] - x[i]) < np.inf:
        i += 1
    while i > first and 0 < sign * (x[i - 1] - x[i]) < np.inf:
        i -= 1
    return i


def refine(x: FloatArray, fs: float, at: IntArray) -> FloatArray:
    """The top of each smoothed complex, which noise and notches move less than the top sample."""
    step = max(round(fs / 250), 1)
    half = round(3 * _SMOOTHING_S * fs)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / (_SMOOTHING_S * fs)) ** 2)
    return _tops(x, at, taps, step, round(_PEAK_REACH_S * fs / step))


@compiled(error_model="numpy")
def _tops(x: FloatArray, at: IntArray, taps: FloatArray, step: int, reach: int) -> FloatArray:
    """By a parabola through the smoothed top; a complex with none within reach stays put."""
    tops, around = at.astype(np.float64), np.empty(2 * reach + 1)
    for k in range(at.size):
        first = at[k] - reach * step - taps.size // 2
        if first < 0 or first + 2 * reach * step + taps.size > x.size:
            continue
        for column in range(around.size):
            total = 0.0
            for j in range(taps.size):
                total += taps[j] * x[np.uint64(first + column * step + j)]
            around[column] = total
        around *= np.sign(2 * around[reach] - around[0] - around[-1])
        top = min(max(int(around.argmax()), 1), around.size - 2)
        before, after = around[top - 1], around[top + 1]
        shift = (before - after) / (2 * (before - 2 * around[top] + after))
        if abs(shift) <= 1:
            tops[k] += (top + shift - reach) * step
    return tops
