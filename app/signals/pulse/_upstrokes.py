"""Which rises of a pulse wave are beats, and which are reflected waves or noise."""

from bisect import bisect

import numpy as np
from scipy import signal

from app.signals._arrays import FloatArray, IntArray
from app.signals.pulse import _wave
from app.signals.pulse._wave import NEIGHBOURS, SHORTEST_S, around, excerpts, neighbours, unit

_REFLECTED_S = 0.41
"""Reflected and dicrotic waves rise within this time of their beat; premature pulses, later."""
_BRIEF_S = 4.5
_STEEP = 0.45
_REGULAR = 0.45
"""The autocorrelation above which its period is believed."""


def upstrokes(slope: FloatArray, rise: FloatArray, fs: float, hiss: float) -> IntArray:
    """The steep rises, then the weak ones that are due or premature.

    `hiss` is the RMS of the white noise in `slope`.
    """
    peaks = signal.find_peaks(rise, height=0.02, distance=max(1, 0.1 * fs))[0]
    peaks = peaks[(peaks > 0.04 * fs) & (peaks < len(rise) - 0.04 * fs)]
    if len(peaks):
        steep = _STEEP * np.quantile(slope[peaks] / rise[peaks], 0.9)
        peaks = peaks[slope[peaks] > min(4.5 * hiss, steep)]
    period, regularity = _wave.periods(rise, fs, peaks)
    period = np.where(regularity > _REGULAR, period, np.nan)
    chosen = _steep(slope, rise, fs, peaks, period)
    if len(chosen) >= 3:
        chosen = _with_weak(slope, fs, peaks, period, chosen)
    return np.asarray(peaks[chosen], dtype=np.int64)


def _steep(
    slope: FloatArray, rise: FloatArray, fs: float, peaks: IntArray, period: FloatArray
) -> list[int]:
    """Positions in `peaks`. The steepest go first, and shade lesser rises close to them."""
    at, height = peaks.tolist(), slope[peaks].tolist()
    shade = np.nan_to_num(np.minimum(0.72 * period, 0.7 * fs), nan=_REFLECTED_S * fs).tolist()
    least = np.nan_to_num(0.35 * period).clip(SHORTEST_S * fs, _REFLECTED_S * fs).tolist()
    chosen: list[int] = []
    for k in sorted(np.flatnonzero(rise[peaks] > _STEEP).tolist(), key=lambda k: -height[k]):
        place = bisect(chosen, k)
        for other in chosen[max(place - 1, 0) : place + 1]:
            apart = abs(at[k] - at[other])
            if apart < least[k] or (apart < shade[k] and height[k] < 0.8 * height[other]):
                break
        else:
            chosen.insert(place, k)
    # A lesser rise at the very start may belong to a beat just before it.
    if len(chosen) > 1 and at[chosen[0]] < shade[0] and height[chosen[0]] < 0.8 * height[chosen[1]]:
        del chosen[0]
    return chosen


def _with_weak(
    slope: FloatArray, fs: float, peaks: IntArray, period: FloatArray, steep: list[int]
) -> list[int]:
    """Add the rises that stand out from the noise, so that a pause stays a pause."""
    strong = peaks[steep]
    rows = excerpts(slope, peaks, round(0.15 * fs), round(0.3 * fs))
    template = unit(neighbours(unit(rows[steep])))
    # Noise is what the template does not explain in the steep beats.
    rest = rows[steep] - template * np.einsum("ij,ij->i", rows[steep], template)[:, None]
    noise = 1.2 * around(rest.std(axis=1), NEIGHBOURS)
    intervals = np.diff(strong).astype(float)
    usual = np.fmin(around(np.append(intervals, intervals[-1]), NEIGHBOURS), period[steep])

    # Each candidate is measured against the last steep beat.
    last = (np.searchsorted(strong, peaks) - 1).clip(0)
    height = slope[peaks] / around(slope[strong], NEIGHBOURS)[last]
    clear = slope[peaks] / np.maximum(noise[last], 1e-30)
    alike = np.einsum("ij,ij->i", unit(rows), template[last])
    width = _wave.widths(slope, peaks)
    width /= np.maximum(around(width[steep], NEIGHBOURS)[last], 1)
    faint = (width < 2) & (clear > 2) & (height > 0.05)
    due = faint & (((clear > 4) & (height > 0.1)) | (alike > 0.8))
    premature = (width < 1.15) & (clear > 4) & (height > 0.2)

    chosen, at = list(steep), peaks.tolist()
    for k in sorted(set(np.flatnonzero(faint).tolist()) - set(steep), key=lambda k: -height[k]):
        place, beat = bisect(chosen, k), usual[last[k]]
        since = at[k] - (at[chosen[place - 1]] if place else 0)
        until = at[chosen[place]] - at[k] if place < len(chosen) else np.inf
        fills = since + until > 1.45 * beat and until > 0.55 * beat
        fills &= since > max(0.55 * beat, min(0.75 * beat, _REFLECTED_S * fs))
        # The waves that follow a slow pulse's beats come later too.
        early = since > max(_REFLECTED_S * fs, 0.355 * beat) and until > _REFLECTED_S * fs
        # One missing beat, as around a premature one, needs less proof than the end of a pause.
        single = 1.45 * beat < since + until < 3.2 * beat and clear[k] > 2.5 and until > 0.55 * beat
        single &= fills or (early and width[k] < 1.15)
        if single or (due[k] and fills) or (premature[k] and early):
            chosen.insert(place, k)
    seen = np.flatnonzero((clear > 1) & (width < 3))
    return sorted(chosen + _on_time(slope, fs, peaks, chosen, seen))


def _on_time(
    slope: FloatArray, fs: float, peaks: IntArray, chosen: list[int], seen: IntArray
) -> list[int]:
    """Any rise among `seen` that comes just when a steady rhythm has a beat missing.

    This follows a pulse through a moment of poor contact. Longer gaps are left alone, so that
    it can never hide a pause that matters.
    """
    at = peaks[chosen]
    intervals = np.diff(at).astype(float)
    usual = around(intervals, 2 * NEIGHBOURS - 1)
    steady = around(np.abs(intervals / usual - 1), 2 * NEIGHBOURS - 1) < 0.1
    found = []
    for k in np.flatnonzero(steady & (intervals > 1.6 * usual) & (intervals < _BRIEF_S * fs)):
        for due in np.linspace(at[k], at[k + 1], round(intervals[k] / usual[k]) + 1)[1:-1]:
            close = seen[np.abs(peaks[seen] - due) < 0.25 * usual[k]]
            if len(close):
                found.append(int(close[np.argmax(slope[peaks[close]])]))
    return found
