"""Episodes that are patterns of beats: ventricular runs, bigeminy, trigeminy, SVT and pacing."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.signals._arrays import FloatArray
from app.signals._stretches import runs
from app.signals.rhythm._beats import Beats
from app.signals.rhythm._episode import Episode, Kind
from app.signals.rhythm._labels import Label
from app.signals.rhythm._sequence import likeliest

VT_BPM, VT_BEATS = 100, 5
MAY_BE_VENTRICULAR = -2.3
"""The log probability from which a beat among ventricular ones counts as one of them."""

_PATTERNS = (
    (Kind.BIGEMINY, re.compile("V(?:[NS/]V){2,}")),
    (Kind.TRIGEMINY, re.compile("V(?:[NS/]{2}V){2,}")),
)
# A run survives one beat between that is unknown, or that may be ventricular too.
_RUN = re.compile("V+(?:[Qv]V+)*")
_EARLY_RUN, _BROAD = re.compile("SSS+"), re.compile(f"V{{{VT_BEATS},}}")
_LONGEST_RUN_RR_S = 2.0
_SVT_BPM, _SUDDEN_SVT_BPM, _SUDDEN_BEATS = 100, 130, 8
_EARLY, _SUDDEN = 0.84, 0.72
"""An SVT's first intervals against those before it: with beats labelled S, and without. A sinus
rate climbs over many beats."""
_SLOWER = 1.25
_LEAST_PACED = 4


def ventricular(beats: Beats, labels: str, rr_s: FloatArray) -> Iterator[Episode]:
    """Runs of three or more, as `vt` where they meet its criteria; bigeminy; and trigeminy."""
    if labels.count("V") < 3:
        return
    times_s = beats.times_s
    maybe = (beats.chances[:, Label.VENTRICULAR] > MAY_BE_VENTRICULAR) & (rr_s < 60 / VT_BPM)
    lenient = "".join("v" if m and s != "V" else s for s, m in zip(labels, maybe, strict=True))
    for low, high in _unbroken(rr_s):
        for kind, pattern in _PATTERNS:
            for match in pattern.finditer(labels, low, high):
                yield _episode(kind, times_s, *match.span())
        for match in _RUN.finditer(lenient, low, high):
            count, steps_s = match[0].count("V"), np.diff(times_s[slice(*match.span())])
            if "VVV" in match[0] or (count >= 4 and "VV" in match[0]):
                fast = count >= VT_BEATS - ("v" in match[0]) and _is_ever_fast(steps_s)
                yield _episode(Kind.VT if fast else Kind.VENTRICULAR_RUN, times_s, *match.span())


def _is_ever_fast(steps_s: FloatArray) -> bool:
    """Over any VT_BEATS beats in a row, by the median, as the detector may have dropped one."""
    if len(steps_s) < VT_BEATS - 1:
        return False
    groups_s = sliding_window_view(steps_s, VT_BEATS - 1)
    return bool(np.median(groups_s, axis=1).min() < 60 / VT_BPM)


def supraventricular(
    times_s: FloatArray, labels: str, rr_s: FloatArray, going_on: tuple[float, float] | None
) -> Iterator[Episode]:
    """Three or more early beats of the usual shape, or a fast rhythm that starts at once.

    Either lasts for as long as its rate holds. `going_on` is a time known to lie in an SVT, with
    its interval.
    """
    counts = {run.start(): min(len(run[0]), _SUDDEN_BEATS) for run in _EARLY_RUN.finditer(labels)}
    jumps = rr_s[1:] < np.minimum(_EARLY * rr_s[:-1], 60 / _SUDDEN_SVT_BPM)
    for first in (np.flatnonzero(jumps) + 1).tolist():
        after = rr_s[first : first + _SUDDEN_BEATS]
        fast = len(after) == _SUDDEN_BEATS and after.max() < 1.15 * 60 / _SUDDEN_SVT_BPM
        if fast and "Q" not in labels[max(first - 4, 0) : first + 4]:
            before_s = _pace_before(rr_s, first)
            if after.max() < _EARLY * before_s and np.median(after) < _SUDDEN * before_s:
                counts[first] = _SUDDEN_BEATS
    limits_s = {}
    for first, count in counts.items():
        pace_s, before_s = float(np.median(rr_s[first : first + count])), _pace_before(rr_s, first)
        if pace_s < min(60 / _SVT_BPM, _EARLY * before_s):
            # A limit that the earlier rhythm meets would never end the run.
            limits_s[first] = min(_SLOWER * pace_s, (pace_s + before_s) / 2)
    if going_on:
        limits_s[max(int(times_s.searchsorted(going_on[0])) - 1, 0)] = _SLOWER * going_on[1]
    last = 0
    for first, limit_s in sorted(limits_s.items()):
        if first >= last:
            last = _holds_until(rr_s, labels, first, limit_s)
            # Its first beats are often conducted with a broad QRS, and taken for ventricular.
            broad = [run.end() for run in _BROAD.finditer(labels, first, last)]
            first, least = (broad[-1], _SUDDEN_BEATS) if broad else (first, 3)
            if last - first >= least and 2 * labels.count("V", first, last) < last - first:
                yield _episode(Kind.SVT, times_s, first, last)


def _pace_before(rr_s: FloatArray, first: int) -> float:
    """The usual interval before a beat; NaN if too few are known."""
    before = rr_s[max(first - _SUDDEN_BEATS, 0) : first]
    before = before[np.isfinite(before)]
    return float(np.median(before)) if len(before) >= 3 else np.nan


def _holds_until(rr_s: FloatArray, labels: str, first: int, limit_s: float) -> int:
    """One past the last beat within the limit. A run survives one slower or dropped beat."""
    last = first + 1
    while last < len(labels):
        if not (labels[last] == "S" and last < first + 3) and not rr_s[last] < limit_s:
            following = rr_s[last + 1 : last + 5]
            resumes = len(following) == 4 and (following < limit_s).all()
            if not resumes or (last - first < _SUDDEN_BEATS and labels[last] != "S"):
                break
        last += 1
    return last


def paced(beats: Beats) -> Iterator[Episode]:
    chance = np.minimum(beats.chances[:, Label.PACED].astype(np.float64), -1e-4)
    if chance.size and chance.max() > -0.7:
        odds = (chance - np.log(-np.expm1(chance))).clip(-3, 3)
        for first, last in runs(likeliest(odds, 5.0, 5.0)).tolist():
            breaks = first + 1 + np.flatnonzero(np.diff(beats.times_s[first:last]) > 3)
            for low, high in zip((first, *breaks), (*breaks, last), strict=True):
                if high - low >= _LEAST_PACED:
                    yield _episode(Kind.PACED, beats.times_s, low, high)


def _unbroken(rr_s: FloatArray) -> Iterator[tuple[int, int]]:
    """Each first beat, and one past the last, between intervals that are unknown or long."""
    return pairwise((*np.flatnonzero(~(rr_s < _LONGEST_RUN_RR_S)).tolist(), len(rr_s)))


def _episode(kind: Kind, times_s: FloatArray, first: int, last: int) -> Episode:
    return Episode(kind, float(times_s[first]), float(times_s[last - 1]))
