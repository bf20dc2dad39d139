"""Moves a detection onto the R peak of the recorded signal."""

import numpy as np

from app.signals._arrays import FloatArray, IntArray, compiled


@compiled()
def largest_deflections(x: FloatArray, near: IntArray, reach: int) -> IntArray:
    """Within `reach` of each index, the sample farthest from the mean there; -1 if all missing."""
    peaks = np.empty(near.size, np.int64)
    for k in range(near.size):
        start, stop = max(near[k] - reach, 0), min(near[k] + reach + 1, x.size)
        total, count = 0.0, 0
        for i in range(max(start - reach, 0), min(stop + reach, x.size)):
            if np.isfinite(x[i]):
                total += x[i]
                count += 1
        mean = total / max(count, 1)
        peaks[k], largest = -1, 0.0
        for i in range(start, stop):
            if largest < abs(x[i] - mean) < np.inf:
                peaks[k], largest = i, abs(x[i] - mean)
    return peaks
