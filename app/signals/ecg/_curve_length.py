"""Likely QRS complexes from the curve-length transform: Wqrs (Zong, Moody and Jiang 2003), as
Wang and others (2015) use it. Any split of a signal into chunks gives the same complexes.
"""

from typing import NamedTuple

import numpy as np

from app.signals._arrays import FloatArray, IntArray, compiled
from app.signals.ecg._lead import GapBridge

_WINDOW_S = 0.13  # w of equation 5
_EYE_CLOSED_S = 0.25
_EXPECTED_S = 2.0  # after this long with no complex the threshold falls
_FALL_S = 1.0
_START_MV = 0.9
_LOWEST_MV = 0.15
_EDGE_SHARE = 0.03  # of a complex's curve length lies before Q, and as much after S
_NV_PER_MV = 1e6  # lengths are summed as whole numbers, which round alike for any chunk size
_LONGEST_STEP_MV = 1e3
_KEPT_S = 0.6
LOOK_AHEAD_S = 0.22


class Complex(NamedTuple):
    """The Q-R-S triangle of Figure 2c."""

    r: int
    width_ms: float
    height_mv: float
    tilt_mv: float
    """Table 1's "Q horizontal"."""


class ComplexFinder:
    def __init__(self, fs: float, mv_per_s: float, mains_hz: float) -> None:
        self._fs = fs
        self._step_mv = mv_per_s / fs
        box = np.ones(max(round(fs / mains_hz), 1))
        self._low_pass = np.convolve(box, box) / box.size**2
        self._bridge = GapBridge(fs)
        self._kept = np.zeros(round(_KEPT_S * fs))
        self._start = -self._kept.size  # the index of the first kept sample
        # The next sample to look at, that of the last complex, and complexes' usual length.
        self._search = np.array([0.0, 0.0, _START_MV])

    def feed(self, chunk_mv: FloatArray) -> list[Complex]:
        x = np.concatenate((self._kept, self._bridge(chunk_mv)))
        smooth, length = _transform(x, self._low_pass, self._step_mv)
        rows = _search(smooth, length, self._start, self._fs, self._search).tolist()
        self._start += x.size - self._kept.size
        self._kept = x[-self._kept.size :].copy()
        delay = self._low_pass.size // 2
        return [Complex(int(r) - delay, *triangle) for r, *triangle in rows]


@compiled()
def _transform(x: FloatArray, low_pass: FloatArray, step_mv: float) -> tuple[FloatArray, IntArray]:
    """The low-passed signal, and its running curve length beyond that of a flat line."""
    smooth = np.zeros(x.size)
    length = np.zeros(x.size, np.int64)
    for i in range(low_pass.size - 1, x.size):
        total = 0.0
        for j in range(low_pass.size):
            total += low_pass[j] * x[i - j]
        smooth[i] = total
    for i in range(low_pass.size, x.size):
        rise = min(abs(smooth[i] - smooth[i - 1]), _LONGEST_STEP_MV)
        extra = np.sqrt(step_mv * step_mv + rise * rise) - step_mv
        length[i] = length[i - 1] + int(extra * _NV_PER_MV)
    return smooth, length


@compiled()
def _search(
    smooth: FloatArray, length: IntArray, start: int, fs: float, state: FloatArray
) -> FloatArray:
    """One row for each complex, with the fields of `Complex`. Updates `state`."""
    window, closed = int(_WINDOW_S * fs + 0.5), int(_EYE_CLOSED_S * fs + 0.5)
    rows = np.empty((smooth.size // closed + 1, 4))
    count = 0
    i, last, usual_mv = int(state[0]) - start, int(state[1]) - start, state[2]
    while i < smooth.size - int(LOOK_AHEAD_S * fs):
        if (length[i] - length[i - window]) / _NV_PER_MV <= usual_mv / 3:
            if i - last > _EXPECTED_S * fs:
                usual_mv = max(usual_mv * (1 - 1 / (_FALL_S * fs)), _LOWEST_MV)
            i += 1
            continue
        top, longest = i, 0
        for j in range(i, i + window):
            if length[j] - length[j - window] > longest:
                top, longest = j, length[j] - length[j - window]
        q, s = top - window - window // 4, top + window // 4
        edge = _EDGE_SHARE * (length[s] - length[q])
        q_length, s_length = length[q] + edge, length[s] - edge
        while length[q + 1] < q_length:
            q += 1
        while length[s - 1] > s_length:
            s -= 1
        r, base = q, (smooth[q] + smooth[s]) / 2
        for j in range(q, s + 1):
            if abs(smooth[j] - base) > abs(smooth[r] - base):
                r = j
        rows[count, 0] = start + r
        rows[count, 1] = (s - q) * 1000 / fs
        rows[count, 2] = max(abs(smooth[r] - smooth[s]), abs(smooth[r] - smooth[q]))
        rows[count, 3] = abs(smooth[q] - smooth[s])
        count += 1
        usual_mv += (min(longest / _NV_PER_MV, 3 * usual_mv) - usual_mv) / 10
        usual_mv = max(usual_mv, _LOWEST_MV)
        last = i
        i += closed
    state[0], state[1], state[2] = start + i, start + last, usual_mv
    return rows[:count]
