"""The first stage of `auto`: every bend of the ECG that could be a QRS complex.

All later stages work on the signal's slope at one fixed rate, and on ratios of sizes, so that the
sample rate, gain, offset and polarity of a recording make no difference to them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import BoolArray, FloatArray, IntArray, compiled
from app.signals.ecg._lead import BRIDGED_S, LARGEST

Float32Array = NDArray[np.float32]

RATE_HZ = 120
MARGIN = RATE_HZ
"""Steps of flat line on either side of the slope, so that no window needs a bounds check."""

_LEAST_SHARE = 0.06  # of the beats on either side; a smaller bend is no candidate
_FLATTEST = 1e-15
_HELD_S = 3.0
_MEMORY_SHIFTS_S = (1, 2, 4, 8, 16, 23)  # together, a running maximum over 55 s
# Nulls at 50 and 60 Hz, then a lift that flattens what those leave below 25 Hz.
_LOW_PASS = np.convolve(
    np.convolve([0.25, 0.5, 0.25], np.array([1, 3**0.5, 1]) / (2 + 3**0.5)), [-0.9, 2.8, -0.9]
).astype(np.float32)


class Candidates(NamedTuple):
    slope: Float32Array
    """The whole signal's, at RATE_HZ."""
    at: IntArray
    """Steps of `slope`."""
    sign: Float32Array
    """1 at a peak, -1 at a trough."""
    size: Float32Array
    """The logarithm of the bend."""
    setting: Float32Array
    """A row each: the size against the beats before, after and of the last minute, and against
    the baseline; then how much unbroken signal lies before and after."""

    def samples(self, fs: float) -> FloatArray:
        return np.asarray((self.at - MARGIN) * (fs / RATE_HZ), np.float64)

    def only(self, rows: IntArray) -> "Candidates":
        return Candidates(
            self.slope, self.at[rows], self.sign[rows], self.size[rows], self.setting[rows]
        )


def find_candidates(x: FloatArray, fs: float) -> Candidates:
    seconds = int(x.size / fs) + 1
    rises = np.zeros(seconds * RATE_HZ + 2 * MARGIN, np.float32)
    missing = np.zeros(rises.size, np.bool_)
    missing[:MARGIN] = missing[MARGIN + int(x.size * RATE_HZ / fs) :] = True
    _resample(x, RATE_HZ / fs, int(BRIDGED_S * fs), rises[MARGIN:], missing[MARGIN:])
    slope, strength = np.zeros(rises.size, np.float32), rises
    _filter(rises, _LOW_PASS, slope)
    levels = _levels(strength.reshape(-1, RATE_HZ))
    least = _LEAST_SHARE * np.exp(levels[:, :2].min(axis=1))
    at = _local_maxima(strength, np.maximum(least, np.float32(_FLATTEST)))
    at = at[~missing[at]]
    size = np.log(strength[at])
    setting = np.empty((at.size, 6), np.float32)
    setting[:, :4] = np.clip(size[:, None] - levels[at // RATE_HZ], -5, 5)
    setting[:, 4], setting[:, 5] = _held_around(at, missing)
    return Candidates(slope, at, _signs(slope, at), size, setting)


@compiled()
def _resample(
    x: FloatArray, ratio: float, bridged: int, rises: Float32Array, missing: BoolArray
) -> None:
    """Shares each sample's rise between the two nearest steps. A flat line stays exactly 0."""
    last, last_at = 0.0, -bridged - 2
    # The two open steps are summed in registers: adding to memory is three times slower.
    step, edge, own, following = 0, 1.0, 0.0, 0.0
    for i in range(x.size):
        position = i * ratio
        while position >= edge:
            rises[np.uint64(step)] = own
            step, edge, own, following = step + 1, edge + 1, following, 0.0
        if not abs(x[i]) < LARGEST:
            missing[step] |= i - last_at > bridged
            continue
        if i - last_at <= bridged + 1:
            rise = x[i] - last
            earlier = rise * (edge - position)
            own += earlier
            following += rise - earlier
        last, last_at = x[i], i
    rises[step], rises[step + 1] = own, following


@compiled(fastmath=True)
def _filter(rises: Float32Array, taps: Float32Array, slope: Float32Array) -> None:
    """Fills `slope`, then overwrites `rises` with the size of the bend.

    The bend is the rise over the last 33 ms less that over the next: a band around 15 Hz.
    """
    for i in range(rises.size - 6):
        total = np.float32(0)
        for j in range(7):
            total += taps[j] * rises[i + j]
        slope[i + 3] = total
    for i in range(rises.size - 8):
        total = np.float32(0)
        for j in range(4):
            total += slope[i + 1 + j] - slope[i + 5 + j]
        rises[i + 4] = abs(total)


def _levels(seconds: Float32Array) -> Float32Array:
    """For each second, in logarithms: beats before, after, of the last minute; and baseline."""
    largest, mean = seconds.max(axis=1), np.einsum("ij->i", seconds) / RATE_HZ
    live = largest > _FLATTEST
    # Two seconds nearly always hold a beat.
    beat = np.log(np.maximum(np.maximum(largest, np.roll(largest, 1)), _FLATTEST))
    before, after = _mean_over(beat, live, -7, 0), _mean_over(beat, live, 2, 6)
    before = np.where(np.isnan(before), np.where(np.isnan(after), beat, after), before)
    after = np.where(np.isnan(after), before, after)
    remembered = before.copy()
    for shift in _MEMORY_SHIFTS_S:
        remembered[shift:] = np.maximum(remembered[shift:], remembered[:-shift])
    baseline = _mean_over(np.log(np.maximum(mean, _FLATTEST)), live, -1, 2)
    return np.stack((before, after, remembered, baseline), axis=1, dtype=np.float32)


@compiled()
def _mean_over(values: Float32Array, counted: BoolArray, start: int, stop: int) -> FloatArray:
    """The mean of the counted values from `start` to before `stop` seconds on; NaN if none."""
    mean = np.empty(values.size)
    for i in range(values.size):
        total, count = 0.0, 0
        for j in range(max(i + start, 0), min(i + stop, values.size)):
            total += values[j] * counted[j]
            count += counted[j]
        mean[i] = total / count if count else np.nan
    return mean


@compiled(fastmath=True)
def _local_maxima(strength: Float32Array, least: Float32Array) -> IntArray:
    """Steps that are the strongest within 50 ms, and above their second's `least`."""
    at = np.empty(strength.size // 7 + 2, np.int64)
    count = 0
    is_top = np.empty(RATE_HZ, np.bool_)
    for second in range(1, least.size - 1):
        near = strength[second * RATE_HZ - 6 :]
        floor = least[second]
        for i in range(RATE_HZ):
            own = near[i + 6]
            top = own > floor
            for j in range(6):
                top &= (own > near[i + j]) & (own >= near[i + 7 + j])
            is_top[i] = top
        for i in range(RATE_HZ):
            at[count] = second * RATE_HZ + i
            count += is_top[i]
    return at[:count]


@compiled(fastmath=True)
def _signs(slope: Float32Array, at: IntArray) -> Float32Array:
    signs = np.empty(at.size, np.float32)
    for k in range(at.size):
        bend = np.float32(0)
        for lag in range(4):
            bend += slope[at[k] - lag] - slope[at[k] + 1 + lag]
        signs[k] = np.sign(bend)
    return signs


def _held_around(at: IntArray, missing: BoolArray) -> tuple[FloatArray, FloatArray]:
    """0 with _HELD_S or more of signal before (and after) a candidate, rising to 2 at a gap."""
    edges = np.flatnonzero(missing[1:] != missing[:-1])
    following = np.searchsorted(edges, at)
    before, after = at - edges[following - 1], edges[following] - at
    held = _HELD_S * RATE_HZ
    return (
        2 - 2 * np.sqrt(np.minimum(before / held, 1)),
        2 - 2 * np.sqrt(np.minimum(after / held, 1)),
    )
