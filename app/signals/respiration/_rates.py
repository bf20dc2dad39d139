"""From breaths to rates and apnoeas. Where breaths were not seen, neither is claimed."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from app.signals._arrays import BoolArray, FloatArray
from app.signals.respiration._breaths import Breathing

LEAST_APNOEA_S = 10.0
_OUT_S, _IN_S = 2.0, 1.5
"""Air still flows for about this long after a breath's peak, and before it."""
_LONGEST_INTERVAL_S = 23.0
_RATE_S = 30.0
_BASELINE_S = 60.0


@dataclass(frozen=True)
class Course:
    """All the breaths of one signal."""

    times_s: FloatArray
    intervals_s: FloatArray
    """Since the breath before; NaN across a gap, an apnoea, or movement that may hide breaths."""
    pauses: list[tuple[float, float]]
    """From the end of a breath to the next, or to the end of the signal, with the chest still."""

    def rate(self, at_s: float) -> tuple[float, float] | None:
        """Breaths a minute in the half minute up to `at_s`, and a quality from 0 to 1."""
        first, last = np.searchsorted(self.times_s, (at_s - _RATE_S, at_s))
        intervals_s = self.intervals_s[first:last]
        good_s = intervals_s[np.isfinite(intervals_s)]
        if len(good_s) < 2 or 3 * len(good_s) < 2 * len(intervals_s):
            return None
        mean_s, spread = float(good_s.mean()), float(good_s.std() / good_s.mean())
        latest_s = self.times_s[first:last][np.isfinite(intervals_s)][-1]
        # Bending and turning come at the pace of slow breathing, but never as evenly.
        uneven = spread > (0.5 if mean_s < 7.5 else 0.25)
        if at_s - latest_s > max(8.0, 1.6 * mean_s) or good_s.sum() < 8 or uneven:
            return None
        return 60 / mean_s, (1 - spread) * len(good_s) / len(intervals_s)


def follow(parts: list[Breathing]) -> Course:
    times_s = np.concatenate([np.empty(0), *(part.times_s for part in parts)])
    swings = np.concatenate([np.empty(0), *(part.swings for part in parts)])
    plain = [_is_plain(part) for part in parts]
    sound = np.concatenate([np.zeros(0, bool), *plain])

    def baseline(at_s: float) -> float:
        """The size of the smaller breaths before, since movement only makes waves larger."""
        before = swings[sound & (times_s > at_s - _BASELINE_S) & (times_s <= at_s)]
        return float(np.quantile(before, 0.2)) if len(before) >= 2 else np.nan

    intervals, pauses = [np.empty(0)], []
    for part, trusted in zip(parts, plain, strict=True):
        edges_s = np.concatenate([[part.start_s], part.times_s, [part.end_s]])
        lengths_s = np.diff(edges_s)
        still = np.zeros(len(lengths_s), bool)
        for k in np.flatnonzero(lengths_s > 6):
            still[k] = _is_still(part, edges_s[k], edges_s[k + 1], baseline(edges_s[k]))
            start_s = edges_s[k] + _OUT_S * (k > 0)
            end_s = edges_s[k + 1] - _IN_S * (k < len(part.times_s))
            if still[k] and end_s - start_s >= LEAST_APNOEA_S:
                pauses.append((float(start_s), float(end_s)))
        since_s = np.diff(part.times_s, prepend=np.nan)
        counts = (trusted | still[:-1]) & (since_s < _LONGEST_INTERVAL_S)
        intervals.append(np.where(counts, since_s, np.nan))
    return Course(times_s, np.concatenate(intervals), pauses)


def _is_still(part: Breathing, start_s: float, end_s: float, baseline: float) -> bool:
    """Whether the chest rests between two breaths, once the first is out."""
    fs = part.wave.fs
    first, last = (round((t - part.start_s) * fs) for t in (start_s + 3, end_s - 2))
    y, size = part.wave.y[first:last], round(3 * fs)
    ranges = ndimage.maximum_filter1d(y, size) - ndimage.minimum_filter1d(y, size)
    return bool(np.quantile(ranges, 0.7) < 0.25 * baseline)


def _is_plain(part: Breathing) -> BoolArray:
    """Breaths that follow the one before with no jolt between, and no time for a missed one."""
    intervals_s = np.diff(part.times_s)
    if not len(intervals_s):
        return np.zeros(len(part.times_s), bool)
    size = min(15, len(intervals_s) | 1)
    at = np.rint((part.times_s - part.start_s) * part.wave.fs).astype(np.int64)
    y = part.wave.y[: at[-1]]
    ranges = np.maximum.reduceat(y, at[:-1]) - np.minimum.reduceat(y, at[:-1])
    calm = ranges < 5 * ndimage.percentile_filter(part.swings[1:], 25, size, mode="mirror")
    timely = intervals_s < 1.8 * ndimage.median_filter(intervals_s, size, mode="mirror")
    # A slow breath is one wave. Several in one interval are movement, or breaths passed over.
    travel = np.add.reduceat(np.abs(np.diff(y, append=y[-1])), at[:-1])
    single = (intervals_s < 7) | (travel < 3.2 * ranges)
    return np.append(False, calm & timely & single)
