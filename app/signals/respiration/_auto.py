"""Our own breath detector: peaks of the cleaned wave, by their size among their neighbours."""

import numpy as np
from scipy import ndimage, signal

from app.signals._arrays import FloatArray, IntArray
from app.signals.respiration._wave import Wave

_LEAST_SHARE = 0.25
"""Of the usual swing."""


def detect(wave: Wave) -> tuple[IntArray, FloatArray]:
    """Inspiration peaks as indices into the wave, and the size of each one's swing."""
    y = wave.y
    peaks = signal.find_peaks(y)[0]
    _, left, right = signal.peak_prominences(y, peaks, wlen=round(20 * wave.fs))
    rise, fall = y[peaks] - y[left], y[peaks] - y[right]
    # The signal's ends cut off the first breath's rise and the last one's fall.
    cut = ((left == 0) & (rise < fall)) | ((right == len(y) - 1) & (fall < rise))
    swings = np.minimum(np.minimum(rise, fall) * np.where(cut, 2, 1), np.maximum(rise, fall))
    large = swings > _LEAST_SHARE * wave.usual[peaks]
    peaks, swings = peaks[large], swings[large]
    apart = _apart(peaks, swings, wave.usual[peaks])
    return _middles(y, peaks[apart], swings[apart]), swings[apart]


def _apart(peaks: IntArray, swings: FloatArray, usual: FloatArray) -> IntArray:
    """Which peaks stay once small ones that crowd a larger neighbour have gone."""
    kept = np.arange(len(peaks))
    while len(kept) > 3:
        gaps = np.diff(peaks[kept]).astype(float)
        typical = ndimage.median_filter(gaps, min(9, len(gaps) | 1), mode="mirror")
        crowded = np.flatnonzero(gaps < 0.55 * typical)
        smaller = crowded + (swings[kept[crowded + 1]] < swings[kept[crowded]])
        smaller = smaller[swings[kept[smaller]] < 0.7 * usual[kept[smaller]]]
        if not len(smaller):
            break
        kept = np.delete(kept, smaller)
    return kept


def _middles(y: FloatArray, peaks: IntArray, swings: FloatArray) -> IntArray:
    """The middle of each peak's top: a clipped or rippled one has no telling highest point."""
    if not len(peaks):
        return peaks
    halfway = (peaks[:-1] + peaks[1:]) // 2
    bounds = (swings, np.append(0, halfway + 1), np.append(halfway, len(y) - 1))
    *_, left, right = signal.peak_widths(y, peaks, 0.2, prominence_data=bounds)
    return np.asarray(np.rint((left + right) / 2), np.int64)
