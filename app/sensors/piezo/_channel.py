"""One transducer's block: which samples can be used, its pulses, and where they stop."""

from dataclasses import dataclass

import numpy as np

from app.sensors.spec import SHORT_S
from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import flat, runs
from app.signals.pulse._beats import Pulses, find_pulses
from app.signals.pulse._wave import LONGEST_S, band

_CLIPPED_SHARE = 0.03
_PAUSE_S = 3.0
_QUIET = 0.25
"""A baseline is quiet while its slope stays under this share of the last pulses'."""
_LEAD_IN = 4


@dataclass(frozen=True)
class Channel:
    x: FloatArray
    """NaN where missing, flat or clipped."""
    off: BoolArray
    """Held, but flat or clipped."""
    pulses: Pulses
    """Timed from the first sample, like `pauses`."""
    pauses: list[tuple[float, float]]
    """From a last pulse to the end of the quiet baseline after it."""
    read: BoolArray
    """Part of a run of pulses, or of a pause."""


def usable(x: FloatArray, fs: float, start_s: float) -> FloatArray:
    """`x` with NaN for its flat lines and for each window in which it is clipped."""
    x = np.where(np.isfinite(x) & ~flat(x, fs), x, np.nan)
    held = np.isfinite(x)
    if held.any():
        window = ((start_s + np.arange(len(x)) / fs) // SHORT_S).astype(int)
        window -= window[0]
        extreme = (x == np.nanmax(x)) | (x == np.nanmin(x))
        limit = np.maximum(_CLIPPED_SHARE * np.bincount(window, held), 0.1 * fs)
        x[(np.bincount(window, extreme) > limit)[window]] = np.nan
    return x


def read_channel(
    raw: FloatArray, fs: float, start_s: float, method: str, flowing_s: FloatArray
) -> Channel:
    """`flowing_s` are the times at which the beam sees brisk flow."""
    x = usable(raw, fs, start_s)
    pulses = find_pulses(x, fs, method)
    pauses = [pause for pause in _pauses(x, fs, pulses) if not _still_flows(*pause, flowing_s)]
    read = np.zeros(len(x), bool)
    joined = pulses.clean_intervals_s < _PAUSE_S
    for end_s, interval_s in zip(pulses.times_s[joined], pulses.intervals_s[joined], strict=True):
        # One more interval on each side: the next pulse is not due before then.
        read[max(0, int((end_s - 2 * interval_s) * fs)) : int((end_s + interval_s) * fs)] = True
    for first_s, last_s in pauses:
        read[int(first_s * fs) : round(last_s * fs)] = True
    return Channel(x, np.isfinite(raw) & np.isnan(x), pulses, pauses, read & np.isfinite(x))


def _still_flows(first_s: float, last_s: float, flowing_s: FloatArray) -> bool:
    """Whether it is contact that was lost. Blood coasts for a moment after a last beat."""
    seconds = np.unique(flowing_s[(flowing_s > first_s + 2) & (flowing_s < last_s - 1)] // 1)
    return len(seconds) > 0.5 * max(last_s - first_s - 3, 2)


def _pauses(x: FloatArray, fs: float, pulses: Pulses) -> list[tuple[float, float]]:
    """Only a quiet baseline straight after real pulses counts: never a gap or movement."""
    times_s = pulses.times_s
    held = runs(np.isfinite(x))
    # A lost sample or two must not cut a pause short.
    breaks = np.append(held[1:, 0] - held[:-1, 1] > 0.04 * fs, True)[: len(held)]
    ends_s = held[breaks, 1] / fs
    until_s = np.minimum(
        np.append(times_s[1:], np.inf),
        ends_s[np.searchsorted(ends_s, times_s).clip(max=len(ends_s) - 1)],
    )
    pauses = []
    for k in np.flatnonzero(until_s - times_s >= _PAUSE_S).tolist():
        before_s = pulses.intervals_s[max(k - _LEAD_IN, 0) + 1 : k + 1]
        if len(before_s) < _LEAD_IN or not (before_s < LONGEST_S).all():
            continue
        first = int(times_s[k - _LEAD_IN] * fs)
        piece = x[first : round(until_s[k] * fs)]
        known = np.flatnonzero(np.isfinite(piece))
        piece = np.interp(np.arange(len(piece)), known, piece[known])
        slope = np.abs(np.gradient(band(piece, fs, 0, 6)))
        usual = np.median(slope[(times_s[k - _LEAD_IN + 1 : k + 1] * fs).astype(int) - first])
        settled = int((times_s[k] + 1.5) * fs) - first
        loud = np.flatnonzero(slope[settled : -int(0.2 * fs)] > _QUIET * usual)
        end_s = (first + settled + loud[0]) / fs if len(loud) else until_s[k]
        if end_s - times_s[k] >= _PAUSE_S:
            pauses.append((float(times_s[k]), float(end_s)))
    return pauses
