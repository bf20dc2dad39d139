"""Whether the signal is one quick, smooth wave: the VF filter of Kuo and Dillman (1978).

The waveform network has seen artefact that is as regular as flutter, and can mistake the one for
the other. A stride is slower than this, and any QRS complex spoils the wave.
"""

import math

import numpy as np

from app.signals._arrays import FloatArray, compiled
from app.signals.rhythm._band import RATE_HZ

_SLOWEST_HZ, _FASTEST_HZ = 3.7, 8.0
_LEAST_MV = 0.08
_PURE, _IMPURE = 0.35, 0.45
"""What is left when the wave is added to itself half a period later. The paper's limit is 0.625."""


@compiled(error_model="numpy")
def likeness(band: FloatArray) -> FloatArray:
    """From 0 to 1 for each second, judged with the second before it."""
    out = np.zeros(len(band) // RATE_HZ)
    for second in range(1, len(out)):
        x = band[(second - 1) * RATE_HZ : (second + 1) * RATE_HZ]
        sizes = slopes = 0.0
        for i in range(1, len(x)):
            sizes, slopes = sizes + abs(x[i]), slopes + abs(x[i] - x[i - 1])
        hz = RATE_HZ * slopes / (math.tau * sizes)
        if not (_SLOWEST_HZ < hz < _FASTEST_HZ and sizes > _LEAST_MV * len(x)):
            continue
        half, left, whole = round(RATE_HZ / (2 * hz)), 0.0, 0.0
        for i in range(half, len(x)):
            left, whole = left + abs(x[i] + x[i - half]), whole + abs(x[i]) + abs(x[i - half])
        out[second] = min(max((_IMPURE - left / whole) / (_IMPURE - _PURE), 0.0), 1.0)
    return out
