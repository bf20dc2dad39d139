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
_BROADER = 1.15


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
    suspect: BoolArray,
    by_waveform: list[Episode],
) -> list[Episode]:
    """Fast runs of `suspect` beats, joined with the VT that the waveform alone shows.

    Broad beats that are the wearer's usual ones are a bundle branch block. So a run must be
    broader than the beats around it, unless it is both fast and clear from the waveform.
    """

    def is_broader(first: int, last: int) -> bool:
        around = np.r_[max(first - 30, 0) : first, last : min(last + 30, len(times_s))]
        others_s = times_s[around[~suspect[around]]]
        usual = _breadth(band, others_s) if others_s.size > 2 else np.inf
        return _breadth(band, times_s[first:last]) > _BROADER * usual

    spans = []
    for episode in (e for e in by_waveform if e.kind is Kind.VT):
        first, last = np.searchsorted(times_s, (episode.start_s, episode.end_s)).tolist()
        steps_s = np.diff(times_s[first:last])
        slow = steps_s.size > 3 and np.quantile(steps_s, 0.3) > 60 / _SLOW_VT_BPM
        if not slow or is_broader(first, last):
            spans.append((episode.start_s, episode.end_s))
    linked = suspect[1:] & suspect[:-1] & (rr_s[1:] < 1.15 * 60 / _VT_BPM)
    for first, last in (runs(linked) + np.array((0, 1))).tolist():
        fast = last - first >= _VT_BEATS and rr_s[first + 1 : last].mean() < 60 / _VT_BPM
        if fast and is_broader(first, last):
            spans.append((float(times_s[first]), float(times_s[last - 1])))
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
