"""The empirical peak detector of Lee and Yang (2017), equations 4 to 10 and table 3.

Departures from the paper:

- It gives no cut-off for its Butterworth filter, and only an example for the length of the set S.
- Equation 9 divides n - 1 intervals by n; here they are divided by n - 1.
- An interval that is half as long again as the median holds a peak that fell under the
  threshold, and is left out of the mean.
- Its filters would leave nothing of a signal that is all sound and no slow wave, as from a
  stethoscope. Such a signal is rectified first.
- The wave is turned over if its peaks point down, as they do when the film is wired in reverse.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from app.signals._arrays import FloatArray
from app.signals.pvdf._film import Film, band
from app.signals.pvdf._templates import Site


@dataclass(frozen=True)
class _Table3:
    fs: int = 300
    scale: float = 1024.0
    averaged: int = 10
    peak_factor: Mapping[Site, float] = field(
        default_factory=lambda: {"chest": 0.83, "wrist": 0.90}
    )
    peak_offset: int = 75
    # The rest are ours.
    cutoff_hz: float = 15.0
    set_s: float = 2.5


_C = _Table3()


def find_peaks_s(film: Film, site: Site) -> FloatArray:
    x = film.x
    if np.quantile(np.abs(film.swell), 0.98) < 0.5 * np.quantile(film.loudness, 0.98):
        x = np.abs(band(x, film.fs, _C.cutoff_hz, 0.45 * film.fs))
    x = band(x, film.fs, 0, _C.cutoff_hz)[:: film.fs // _C.fs]
    if np.mean((x - x.mean()) ** 3) < 0:
        x = -x
    # S slides with the sample, so that no set is cut off from its beat.
    size = round(_C.set_s * _C.fs)
    low, high = ndimage.minimum_filter1d(x, size), ndimage.maximum_filter1d(x, size)
    scaled = 1 + (x - low) / np.maximum(high - low, 1e-12) * _C.scale
    y = ndimage.uniform_filter1d(scaled, _C.averaged)
    threshold = _C.peak_factor[site] * ndimage.maximum_filter1d(y, size)
    tops = (y[1:-1] >= y[:-2]) & (y[1:-1] >= y[2:]) & (y >= threshold)[1:-1]
    peaks: list[int] = []
    for at in (np.flatnonzero(tops) + 1).tolist():
        if not peaks or at - peaks[-1] >= _C.peak_offset:
            peaks.append(at)
    return np.array([at / _C.fs for at in peaks])


def bpm(peaks_s: FloatArray) -> float | None:
    intervals_s = np.diff(peaks_s)
    if not len(intervals_s):
        return None
    return float(60 / intervals_s[intervals_s < 1.5 * np.median(intervals_s)].mean())
