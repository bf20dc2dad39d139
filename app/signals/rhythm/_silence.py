"""Stretches with no sign of a heartbeat, found without the beat detector.

A detector that adapts will in the end find beats in any quiet baseline, and one that is blinded
misses real beats. Neither may decide an asystole, so this compares the signal itself with the
last QRS complexes that were seen clearly.
"""

import math

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, compiled
from app.signals.rhythm._band import RATE_HZ

LEAST_S = 2.5
_NEAR = 6
_AROUND = 26
_PROMINENT = 6.0
"""A peak of noise is seldom five times the mean slope around it.

Over minutes one will be, so the longer a silence has lasted, the more it takes to end it.
"""
_LEAST_QRS_MV = 0.02
_SURE = 10
"""After this many clear beats there is a heart, whatever noise follows."""


class SilenceFinder:
    """Remembers the size of the QRS from one call to the next."""

    def __init__(self) -> None:
        # The slope, height, sharpness and unfiltered swing of a small QRS, and how many were seen.
        self._usual = np.array((0.2, 0.3, 1.0, 0.5, 0.0))

    def __call__(self, band: FloatArray, clear: BoolArray, swing_mv: FloatArray) -> FloatArray:
        """Rows of start and end in seconds, and the number of clear beats seen before.

        `clear` and `swing_mv` have an entry for each second of `band`.
        """
        out = np.empty((int(len(band) / RATE_HZ / LEAST_S) + 1, 3))
        slope = np.abs(np.diff(band, prepend=band[:1]))
        return out[: _scan(band, slope, clear, swing_mv, self._usual, out)]


@compiled()
def _scan(
    band: FloatArray,
    slope: FloatArray,
    clear: BoolArray,
    swing_mv: FloatArray,
    usual: FloatArray,
    out: FloatArray,
) -> int:
    size, count, active = len(band), 0, 0
    last_beat, last_slope = -RATE_HZ, 0.0
    for i in range(size + 1):
        seen = usual[4]
        alive = i == size or math.isnan(slope[i])
        swing = 0.0 if alive else swing_mv[i // RATE_HZ]
        peak = not alive and 0 < i < size - 1 and slope[i - 1] <= slope[i] > slope[i + 1]
        if peak and slope[i] > 0.03 * usual[0]:
            for k in range(max(i - _NEAR, 0), min(i + _NEAR + 1, size)):
                peak = peak and not slope[k] > slope[i]
            if peak:
                height, bend, around, others = 0.0, 0.0, 0.0, 0
                for k in range(max(i - _AROUND, 1), min(i + _AROUND, size - 1)):
                    if abs(k - i) <= _NEAR:
                        height = max(height, abs(band[k]))
                        bend = max(bend, abs(band[k - 1] - 2 * band[k] + band[k + 1]))
                    elif slope[k] >= 0:
                        around, others = around + slope[k], others + 1
                sharpness = bend / slope[i]
                prominent = _PROMINENT + min(max(3 * ((i - active) / RATE_HZ - 2), 0), 3)
                # A faint peak is a beat if it stands out and, unlike a P wave, is sharp.
                alive = slope[i] > 0.5 * usual[0] or (
                    slope[i] * others > prominent * around
                    and height > _LEAST_QRS_MV
                    and (sharpness > 0.75 * usual[2] or slope[i] > 0.3 * usual[0])
                )
                if alive and not clear[i // RATE_HZ] and usual[4] < _SURE:
                    usual[4] *= 0.9  # A few spikes that come and go in noise are no heart.
                is_t_wave = i - last_beat < RATE_HZ // 2 and slope[i] < last_slope
                if alive and clear[i // RATE_HZ] and not is_t_wave and math.isfinite(swing):
                    last_beat, last_slope = i, slope[i]
                    usual[4] += 1
                    now = (slope[i], height, sharpness, swing)
                    for k in range(4):
                        # Quick to fall and slow to rise, so that it follows the smaller beats.
                        pace = max(0.1 if now[k] > usual[k] else 0.3, 1 / usual[4])
                        usual[k] += pace * (max(now[k], (pace < 0.4) * usual[k] / 2) - usual[k])
        # Nor are large slow waves silence, or the hum and drift of a loose electrode.
        if alive or abs(band[i]) > 0.7 * usual[1] or swing > 2 * usual[3] + 0.5:
            if i - active >= LEAST_S * RATE_HZ:
                out[count, 0], out[count, 1], out[count, 2] = active / RATE_HZ, i / RATE_HZ, seen
                count += 1
            active = i
    return count
