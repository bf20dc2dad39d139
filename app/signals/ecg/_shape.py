"""What the first networks of `auto` see of a candidate: the signal around it."""

import numpy as np

from app.signals._arrays import IntArray, compiled
from app.signals.ecg._candidates import Candidates, Float32Array

_FINE = 32  # steps of slope, each on its own
_COARSE = 32  # sums of four steps, half a second to either side
_BINS, _BIN_STEPS = 24, 16  # the largest other candidate in each, 1.6 s to either side
_SETTING = 6
SHAPE_FEATURES = _FINE + _COARSE + _BINS + _SETTING + 2


def shape_features(found: Candidates, rows: IntArray) -> Float32Array:
    features = np.zeros((rows.size, SHAPE_FEATURES), np.float32)
    _fill(found.slope, found.at, found.sign, found.size, found.setting, rows, features)
    return features


@compiled(fastmath=True, error_model="numpy")
def _fill(
    slope: Float32Array,
    at: IntArray,
    sign: Float32Array,
    size: Float32Array,
    setting: Float32Array,
    rows: IntArray,
    features: Float32Array,
) -> None:
    one, quarter = np.float32(1), np.float32(0.25)
    reach = _BINS * _BIN_STEPS // 2
    for n in range(rows.size):
        k = rows[n]
        fine, coarse = np.uint64(at[k] + 1 - _FINE // 2), np.uint64(at[k] + 1 - 2 * _COARSE)
        power = np.float32(1e-36)
        for i in range(_FINE):
            power += slope[fine + np.uint64(i)] ** 2
        scale = sign[k] / np.sqrt(power / np.float32(_FINE))
        for i in range(_FINE):
            features[n, i] = scale * slope[fine + np.uint64(i)]
        for i in range(_COARSE):
            rise = np.float32(0)
            for j in range(4):
                rise += slope[coarse + np.uint64(4 * i + j)]
            rise *= np.float32(0.5) * scale
            features[n, _FINE + i] = rise / (one + quarter * abs(rise))
        first = k
        while first > 0 and at[k] - at[first - 1] < reach:
            first -= 1
        for other in range(first, at.size):
            if at[other] - at[k] >= reach:
                break
            if other != k:
                column = np.uint64(_FINE + _COARSE + (at[other] - at[k] + reach) // _BIN_STEPS)
                larger = min(np.float32(0.5) * (size[other] - size[k]) + one, np.float32(3))
                features[n, column] = max(features[n, column], larger)
        for i in range(_SETTING):
            features[n, _FINE + _COARSE + _BINS + i] = setting[k, i]
        features[n, SHAPE_FEATURES - 2] = np.float32(0.5) * np.log(power) - size[k]
        features[n, SHAPE_FEATURES - 1] = one
