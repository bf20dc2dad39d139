"""The sensor node's electronics (Wang and others 2015, section 2.1).

Departures from the paper:

- Its gains of 100 and 68.5 would rail a 3.3 V converter at a quarter of a millivolt. The gain here
  is given in counts per millivolt, and the default spans ±10 mV.
- It gives no filter orders. The band-pass is first order at each edge, and each notch has Q = 10.
- It converts at 1,000 Hz and counts bytes at 128 Hz, so the node decimates.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from app.signals._arrays import FloatArray
from simulators.scenarios.spec import Counts

FULL_SCALE = 2047
SETTLING_S = 4
_BAND_HZ = (0.5, 250)
_MAINS_HZ = (50, 60)
_NOTCH_Q = 10


@dataclass(frozen=True)
class FrontEnd:
    fs: int = 128
    counts_per_mv: float = 200
    adc_hz: int = 1000
    """Set to `fs`, the same filters run with no decimation, at a fraction of the cost."""

    def convert(self, skin_mv: FloatArray) -> Counts:
        """12-bit counts at `fs` from the voltage at `adc_hz`. It settles in SETTLING_S."""
        from scipy.signal import resample_poly, sosfilt

        counts = _quantise(sosfilt(_filters(self.adc_hz), skin_mv) * self.counts_per_mv)
        if self.fs != self.adc_hz:
            counts = _quantise(resample_poly(counts, self.fs, self.adc_hz))
        return counts.astype(np.int16)


def _quantise(counts: FloatArray) -> FloatArray:
    np.rint(counts, out=counts)
    return np.clip(counts, -FULL_SCALE, FULL_SCALE, out=counts)


@cache
def _filters(fs: int) -> FloatArray:
    from scipy.signal import butter, iirnotch

    if fs > 2 * _BAND_HZ[1]:
        band = butter(1, _BAND_HZ, "bandpass", fs=fs, output="sos")
    else:
        band = butter(1, _BAND_HZ[0], "highpass", fs=fs, output="sos")
    notches = [np.concatenate(iirnotch(hz, _NOTCH_Q, fs)) for hz in _MAINS_HZ if 2 * hz < fs]
    return np.vstack([band, *notches])
