"""The sample rate and the gaps that a column of times implies.

Stamps are often rounded, jittered, or shared by a packet of samples. So rows are taken as evenly
spaced, and a stamp only places the first row after a gap.
"""

from dataclasses import dataclass

import numpy as np

from app.readers._source import ReadError, check_size
from app.signals._arrays import FloatArray, IntArray

_PIECE = 1 << 20
_MOST_OVERLAP_S = (0.25, 2.0)
"""Once, and again and again. A longer step back is a fault in the file."""


@dataclass(frozen=True)
class Grid:
    fs: float
    first_rows: IntArray
    """The row that starts each unbroken run, and then the number of rows."""
    first_samples: IntArray
    """Where each run goes."""

    def place(self, values: FloatArray) -> FloatArray:
        if self.first_samples.size == 1:
            return values
        x = np.full(self.first_samples[-1] + values.size - self.first_rows[-2], np.nan)
        runs = zip(self.first_rows[:-1], self.first_rows[1:], self.first_samples, strict=True)
        for first, last, at in runs:
            x[at : at + last - first] = values[first:last]
        return x


def fit(times_s: FloatArray, channels: int) -> Grid:
    steps = np.diff(times_s[:_PIECE])
    if not np.ptp(times_s) < 1e10:
        raise ReadError("the times span centuries: split it, or check its times")
    forward = steps[steps > 0]
    if not forward.size:
        raise ReadError("the times do not advance, so they give no sample rate: give it with --fs")
    usual = float(np.median(forward))
    uneven = _is_uneven(steps, usual)
    longest = 2 * float(np.percentile(forward, 99, method="lower")) if uneven else 1.55 * usual
    overlap_s = _overlap_s(times_s, usual)
    longest = max(longest, 2 * overlap_s + 1.55 * usual) if overlap_s else longest

    breaks = [np.zeros(1, np.int64)]
    for first in range(0, times_s.size, _PIECE):
        piece = np.diff(times_s[first : first + _PIECE + 1])
        if (back := np.flatnonzero(piece < -longest)).size:
            raise ReadError(
                f"time runs back by {-piece[back[0]]:g} s at row {first + back[0] + 2:,} of the "
                "data: sort or split the file, or give --timezone if the clocks changed"
            )
        breaks.append(first + 1 + np.flatnonzero(piece > longest))
    firsts = np.concatenate(breaks)
    rows = np.append(firsts, times_s.size)
    spread = float(np.ptp(steps[np.abs(steps) <= longest]))
    fs = _rate(times_s, rows, max(spread, usual / 1000))

    # A run never starts before the one before it has ended.
    lost = np.rint((times_s[firsts] - times_s[0]) * fs) - firsts
    check_size((lost.max() + times_s.size) * channels)
    checked = np.arange(0, times_s.size, max(1, times_s.size // 1000))
    began = firsts[np.searchsorted(firsts, checked, "right") - 1]
    drift_s = np.abs(times_s[checked] - times_s[began] - (checked - began) / fs).max()
    if drift_s > 2 * longest + 0.002 * times_s.size / fs:
        raise ReadError(
            f"the rows are not evenly spaced: at a sample rate of {fs:g} Hz they stray "
            f"{drift_s:.2g} s from their times. Split the file where its rate changes, or remove "
            "the time column and give --fs"
        )
    return Grid(fs, rows, firsts + np.maximum.accumulate(lost).astype(np.int64))


def _overlap_s(times_s: FloatArray, usual: float) -> float:
    """How far stamps step back where packets are dated one by one, on arrival.

    Packets come late by as much as they come early, so a step forward of that size is no gap.
    """
    pieces = (np.diff(times_s[n : n + _PIECE + 1]) for n in range(0, times_s.size, _PIECE))
    back_s = -np.concatenate([piece[piece < -usual / 2] for piece in pieces])
    back_s = back_s[back_s <= _MOST_OVERLAP_S[back_s.size >= 3]]
    return float(back_s.max(initial=0))


def _is_uneven(steps: FloatArray, usual: float) -> bool:
    """Whether long steps are the stamps' own doing, and so no sign of lost rows."""
    if np.mean(steps < 0.45 * usual) > 0.001:
        return True
    long = steps > 1.55 * usual
    rows = steps[long] / steps[~long].mean()
    # Lost rows leave whole multiples of the step.
    share = long.mean()
    return bool(share > 0.1 or (share > 0.01 and np.abs(rows - np.rint(rows)).mean() > 0.22))


def _rate(times_s: FloatArray, rows: IntArray, error_s: float) -> float:
    """The roundest rate that fits the runs' lengths to within the stamps' error."""
    firsts, lasts = rows[:-1].copy(), rows[1:] - 1
    # Where rows share a stamp, only the first row of each stamp tells the time.
    for run in np.flatnonzero((lasts > firsts) & (times_s[lasts] == times_s[lasts - 1])):
        inside = times_s[firsts[run] : lasts[run] + 1]
        second = np.searchsorted(inside, inside[0], "right")
        lasts[run] = firsts[run] + np.searchsorted(inside, inside[-1])
        firsts[run] = min(firsts[run] + second, lasts[run])
    count, span_s = int((lasts - firsts).sum()), float((times_s[lasts] - times_s[firsts]).sum())
    if span_s <= 0:
        raise ReadError("the times are too coarse to give a sample rate: give it with --fs")
    fs = count / span_s
    slack_s = min(error_s * np.sqrt(firsts.size), 0.002 * span_s)
    for digits in range(6):
        if (rounded := round(fs, digits)) and abs(count / rounded - span_s) <= slack_s:
            return rounded
    return fs
