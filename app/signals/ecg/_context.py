"""What the last networks of `auto` see of a candidate: how it fits among the likely beats nearby,
in timing, size and shape. `odds` are log-odds of being a beat, from the stage before.
"""

import numpy as np

from app.signals._arrays import BoolArray, IntArray, compiled
from app.signals.ecg._candidates import RATE_HZ, Candidates, Float32Array

REFRACTORY = 23
"""Steps within which two candidates cannot both be beats: 190 ms, or 310 a minute."""

_BEFORE, _AFTER = 14, 8  # likely beats looked at
_FARTHEST = 45 * RATE_HZ
_SNIPPET = 32
_TAPER = np.hanning(_SNIPPET + 2)[1:-1].astype(np.float32)
_NEAREST = 3  # likely beats on either side that are described one by one
_EACH = 7
_RIVALS = 2 * _NEAREST * _EACH
_SUMMARY = _RIVALS + 12
_COMPILED = _SUMMARY + 15
CONTEXT_FEATURES = _COMPILED + 7


@compiled()
def strongest(at: IntArray, odds: Float32Array, least: float, reach: int) -> IntArray:
    """The rows with odds above `least` and no likelier row within `reach`."""
    rows = np.empty(at.size, np.int64)
    count = 0
    for k in range(at.size):
        if odds[k] <= least:
            continue
        best = True
        other = k - 1
        while other >= 0 and at[k] - at[other] <= reach:
            best &= odds[k] > odds[other]
            other -= 1
        other = k + 1
        while other < at.size and at[other] - at[k] <= reach:
            best &= odds[k] >= odds[other]
            other += 1
        rows[count] = k
        count += best
    return rows[:count]


def context_features(found: Candidates, odds: Float32Array, rows: IntArray) -> Float32Array:
    """For `rows`, which are in order."""
    features = np.zeros((rows.size, CONTEXT_FEATURES), np.float32)
    likely = strongest(found.at, odds, 0.0, REFRACTORY)
    places = np.searchsorted(likely, rows)
    belief = (np.clip(odds, -10, 10) / 4).astype(np.float32)
    _fill(found.slope, found.at, found.sign, found.size, belief, likely, places, rows, features)
    features[:, _COMPILED:-1] = found.setting[rows]
    features[:, -1] = belief[rows]
    return features


@compiled(fastmath=True, error_model="numpy")
def _fill(
    slope: Float32Array,
    at: IntArray,
    sign: Float32Array,
    size: Float32Array,
    belief: Float32Array,
    likely: IntArray,
    places: IntArray,
    rows: IntArray,
    features: Float32Array,
) -> None:
    shapes = np.empty((at.size, _SNIPPET), np.float32)
    drawn = np.zeros(at.size, np.bool_)
    beats = np.empty(_BEFORE + _AFTER, np.int64)
    alike = np.empty(beats.size, np.float32)
    scratch = np.empty(_SNIPPET, np.float32)
    for n in range(rows.size):
        k, row = rows[n], features[n]
        _draw(slope, at, k, shapes, drawn)
        count = before = 0
        for place in range(max(places[n] - _BEFORE, 0), min(places[n] + _AFTER, likely.size)):
            beat = likely[place]
            if REFRACTORY < abs(at[beat] - at[k]) < _FARTHEST:
                if not drawn[beat]:
                    _draw(slope, at, beat, shapes, drawn)
                total = np.float32(0)
                for i in range(_SNIPPET):
                    total += shapes[k, i] * shapes[beat, i]
                beats[count], alike[count] = beat, total
                count += 1
                before += beat < k
        usual = _timing(at, beats, count, scratch, row)
        _nearest(at, size, belief, k, beats, alike, before, count, usual, row)
        _rivals(at, size, belief, k, row)
        _likeness(shapes, sign, size, belief, k, beats, alike, count, scratch, row)


@compiled(fastmath=True, error_model="numpy")
def _draw(
    slope: Float32Array, at: IntArray, k: int, shapes: Float32Array, drawn: BoolArray
) -> None:
    """The tapered slope around a candidate, at unit length."""
    start = np.uint64(at[k] + 1 - _SNIPPET // 2)
    power = np.float32(1e-36)
    for i in range(_SNIPPET):
        power += (slope[start + np.uint64(i)] * _TAPER[i]) ** 2
    scale = np.float32(1) / np.sqrt(power)
    for i in range(_SNIPPET):
        shapes[k, i] = scale * slope[start + np.uint64(i)] * _TAPER[i]
    drawn[k] = True


@compiled(fastmath=True, error_model="numpy")
def _timing(
    at: IntArray, beats: IntArray, count: int, intervals: Float32Array, row: Float32Array
) -> float:
    """The median interval, which it returns, and how far the quartiles lie from it."""
    row[_SUMMARY] = count / _AFTER
    if count < 2:
        return float(RATE_HZ)
    for j in range(count - 1):
        intervals[j] = at[beats[j + 1]] - at[beats[j]]
    low = usual = high = np.float32(np.inf)
    for j in range(count - 1):
        rank = 0
        for i in range(count - 1):
            rank += intervals[i] <= intervals[j]
        low = min(low, intervals[j]) if 4 * rank >= count else low
        usual = min(usual, intervals[j]) if 2 * rank >= count else usual
        high = min(high, intervals[j]) if 4 * rank >= 3 * (count - 1) else high
    row[_SUMMARY + 1] = 2 * np.log(usual / np.float32(RATE_HZ))
    row[_SUMMARY + 2] = 3 * np.sqrt(1 - low / usual)
    row[_SUMMARY + 3] = 3 * np.sqrt(abs(1 - usual / high))
    return float(usual)


@compiled(fastmath=True, error_model="numpy")
def _nearest(
    at: IntArray,
    size: Float32Array,
    belief: Float32Array,
    k: int,
    beats: IntArray,
    alike: Float32Array,
    before: int,
    count: int,
    usual: float,
    row: Float32Array,
) -> None:
    """The likely beats on either side. Ratios are squashed as (a - b) / (a + b)."""
    for side in range(2):
        nearer = k
        for rank in range(_NEAREST):
            j = before + rank if side else before - 1 - rank
            if not 0 <= j < count:
                break
            beat, column = beats[j], (side * _NEAREST + rank) * _EACH
            interval, cycles = abs(at[beat] - at[nearer]), abs(at[beat] - at[k]) / usual
            row[column] = 4 * (interval - usual) / (interval + usual)
            row[column + 1] = 4 * (interval - RATE_HZ / 2) / (interval + RATE_HZ / 2)
            row[column + 2] = 1 / (0.5 + 50 * (cycles - max(np.rint(cycles), 1.0)) ** 2)
            row[column + 3] = belief[beat]
            row[column + 4] = min(max(size[beat] - size[k], -4), 4)
            row[column + 5] = alike[j]
            row[column + 6] = 1
            nearer = beat
    if 0 < before < count:
        # With the candidate left out, is there a hole in the rhythm?
        hole = at[beats[before]] - at[beats[before - 1]]
        row[_SUMMARY + 4] = 6 * (hole - usual) / (hole + usual)


@compiled(fastmath=True, error_model="numpy")
def _rivals(
    at: IntArray, size: Float32Array, belief: Float32Array, k: int, row: Float32Array
) -> None:
    """The likeliest other candidate on either side, within the refractory time and within 0.5 s."""
    for side in range(2):
        direction = 2 * side - 1
        other = k + direction
        while 0 <= other < at.size and abs(at[other] - at[k]) < RATE_HZ // 2:
            apart = abs(at[other] - at[k])
            column = _RIVALS + 6 * side + 3 * (apart > REFRACTORY)
            if belief[other] + 1.5 > row[column]:
                row[column] = belief[other] + 1.5
                row[column + 1] = apart / REFRACTORY
                row[column + 2] = min(max(size[other] - size[k], -4), 4)
            other += direction


@compiled(fastmath=True, error_model="numpy")
def _likeness(
    shapes: Float32Array,
    sign: Float32Array,
    size: Float32Array,
    belief: Float32Array,
    k: int,
    beats: IntArray,
    alike: Float32Array,
    count: int,
    template: Float32Array,
    row: Float32Array,
) -> None:
    """Against the mean likely beat of the same sign, and against the three most alike."""
    for i in range(_SNIPPET):
        template[i] = 0
    weight = same = 1e-3
    fit = larger = spread = believed = twins = best = second = third = 0.0
    for j in range(count):
        beat = beats[j]
        ratio = min(max(size[beat] - size[k], -4), 4)
        weight += belief[beat]
        larger += belief[beat] * ratio
        spread += belief[beat] * ratio * ratio
        believed += belief[beat] / count
        likeness = 1 / (1 + 8 * (1 - alike[j]) + 4 * ratio * ratio)
        twins += belief[beat] * likeness * likeness
        third = max(third, min(second, likeness))
        second = max(second, min(best, likeness))
        best = max(best, likeness)
        if sign[beat] == sign[k]:
            same += belief[beat]
            fit += belief[beat] * alike[j]
            for i in range(_SNIPPET):
                template[i] += belief[beat] * shapes[beat, i]
    power = np.float32(1e-6)
    for i in range(_SNIPPET):
        power += template[i] ** 2
    row[_SUMMARY + 5] = 3 * np.sqrt(max(1 - fit / np.sqrt(power), 0))
    row[_SUMMARY + 6] = 3 * np.sqrt(max(1 - np.sqrt(power) / same, 0))
    row[_SUMMARY + 7] = 2 * same / weight
    row[_SUMMARY + 8] = larger / weight
    row[_SUMMARY + 9] = 3 * np.sqrt(max(spread / weight - (larger / weight) ** 2, 0))
    row[_SUMMARY + 10] = believed
    row[_SUMMARY + 11] = 0.5 * np.sqrt(twins)
    row[_SUMMARY + 12], row[_SUMMARY + 13], row[_SUMMARY + 14] = 3 * best, 3 * second, 3 * third
