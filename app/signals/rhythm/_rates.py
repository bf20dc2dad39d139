"""Episodes that are runs of beats, by the criteria of the PhysioNet Challenge 2015."""

from collections.abc import Iterator

import numpy as np

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._episode import Episode, Kind

_SLOW_BPM, _SLOW_BEATS = 40, 5
_FAST_BPM, _FAST_BEATS = 140, 17
_VT_BPM = 100
_VT_BEATS = 5
_SLOW_VT_BPM = 130
_BROADER = 1.1


def extremes(times_s: FloatArray, rr_s: FloatArray, clean: BoolArray) -> Iterator[Episode]:
    """Bradycardia and tachycardia. `rr_s` ends at each beat, and is NaN where unknown."""
    for first, last in runs((rr_s > 60 / _SLOW_BPM) & (rr_s < 4) & clean).tolist():
        if last - first >= _SLOW_BEATS - 1:
            yield Episode(Kind.BRADYCARDIA, float(times_s[first - 1]), float(times_s[last - 1]))
    count = _FAST_BEATS - 1
    if len(rr_s) <= count:
        return
    # The mean rate decides, so that fast AF counts too; most of the beats must be clean.
    ones = np.ones(count)
    fast = np.convolve(rr_s, ones, "valid") < count * 60 / _FAST_BPM
    fast &= np.convolve(clean, ones, "valid") >= 0.75 * count
    if not fast.any():
        return
    for first, last in runs(np.convolve(fast, ones) > 0).tolist():
        quick = first + np.flatnonzero(rr_s[first:last] < 60 / _FAST_BPM)
        yield Episode(Kind.TACHYCARDIA, float(times_s[quick[0] - 1]), float(times_s[quick[-1]]))


def ventricular_tachycardia(
    band: FloatArray,
    times_s: FloatArray,
    rr_s: FloatArray,
    labels: np.ndarray,
    by_waveform: list[Episode],
) -> list[Episode]:
    """Fast runs of ventricular beats, joined with the VT that the waveform alone shows."""
    wide, spans = labels == b"V", []
    for episode in by_waveform:
        own = slice(*np.searchsorted(times_s, (episode.start_s, episode.end_s)))
        steps_s = np.diff(times_s[own])
        # At a moderate rate, broad beats that are the wearer's usual ones are a bundle block.
        usual = steps_s.size > 3 and wide[own].mean() < 0.5
        if episode.kind is Kind.VT and not (
            usual and np.quantile(steps_s, 0.3) > 60 / _SLOW_VT_BPM
        ):
            spans.append((episode.start_s, episode.end_s))
    for first, last in runs(wide & np.roll(wide, 1) & (rr_s < 1.15 * 60 / _VT_BPM)).tolist():
        if last - first < _VT_BEATS - 1 or rr_s[first:last].mean() >= 60 / _VT_BPM:
            continue
        near = slice(max(first - 30, 0), last + 30)
        others_s = times_s[near][labels[near] == b"N"]
        if not others_s.size or _breadth(band, times_s[first:last]) > _BROADER * _breadth(
            band, others_s
        ):
            spans.append((float(times_s[first - 1]), float(times_s[last - 1])))
    fibrillation = [e for e in by_waveform if e.kind is Kind.VF]
    found: list[Episode] = []
    for start_s, end_s in sorted(spans):
        # The first and last few waves of VF pass for beats, and would raise a second alarm.
        if any(e.start_s - 3 < start_s and end_s < e.end_s + 3 for e in fibrillation):
            continue
        if found and start_s <= found[-1].end_s + 1:
            earlier = found.pop()
            start_s, end_s = earlier.start_s, max(earlier.end_s, end_s)
        found.append(Episode(Kind.VT, start_s, end_s))
    return found


def _breadth(band: FloatArray, times_s: FloatArray) -> float:
    """The typical size of these QRS complexes over that of their slopes."""
    at = (times_s[:, None] * RATE_HZ).astype(int) + np.arange(-6, 10)
    waves = np.nan_to_num(band.take(at, mode="clip"))
    return float(np.median(waves.std(axis=1) / (np.diff(waves).std(axis=1) + 1e-12)))
