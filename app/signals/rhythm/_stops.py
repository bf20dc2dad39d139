"""Asystole and pauses: long intervals in which the waveform is still."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, IntArray
from app.signals.rhythm._episode import Episode, Kind
from app.signals.rhythm._sequence import likeliest
from app.signals.rhythm._waveform import STEP_HZ, Odds, State
from app.signals.rhythm._wear import Wear

PAUSE_S = 3.0
ASYSTOLE_S = 4.0

_SURE = 4.0
_STILL_LEANING = 0.5
_CLEAN, _IF_CLEAN = -3.0, 2.0
"""Where the log odds of noise are this low, it is less likely that a beat was missed."""
_LONGEST_GAP_S = 10.0
_AFTER_BEAT_S = 1.25
"""Stillness that begins this soon after a beat, or ends this near one, is timed from it."""
_RECOVERY_S = 9.0
"""An overloaded amplifier shows no beats for up to this long."""


def find(
    odds: Odds,
    beats_s: FloatArray,
    others: list[Episode],
    wear: Wear,
    leaps_s: IntArray,
    length_s: float,
) -> Iterator[Episode]:
    """Pauses and asystoles between beats and the ventricular episodes in `others`.

    An interval must also be still: a detector that is blinded misses real beats. Still time adds
    up across gaps, in which a beat or two could hide but not a rhythm.
    """
    busy = [(e.start_s, e.end_s) for e in others]
    edges_s = np.sort(np.concatenate(([0.0, length_s], beats_s, np.ravel(busy))))
    long = np.flatnonzero(np.diff(edges_s) >= PAUSE_S)
    if not long.size:
        return
    held, watched = wear.held, wear.watched
    still = odds.states[:, State.STILL] - odds.states[:, State.OTHER]
    fibrillating = np.exp(odds.states[:, State.VF]) > 0.5
    evidence = (
        (still + _STILL_LEANING + _IF_CLEAN * (odds.noise < _CLEAN))
        .astype(np.float64)
        .clip(-_SURE, _SURE * ~fibrillating)
    )
    evidence = np.where(watched, evidence, np.where(held, -_SURE, 0)) / STEP_HZ
    for start_s, end_s in zip(edges_s[long].tolist(), edges_s[long + 1].tolist(), strict=True):
        if any(low <= start_s < high for low, high in busy):
            continue
        first, last = round(start_s * STEP_HZ), round(end_s * STEP_HZ)
        # The T wave of the last beat and the P wave of the next are not still, and not against it.
        inside = evidence[first:last].copy()
        inside[:2], inside[-1:] = inside[:2].clip(0), inside[-1:].clip(0)
        quiet = first + np.flatnonzero(likeliest(inside, 1.5, 1.5) & watched[first:last])
        breaks = [
            k + 1
            for k in np.flatnonzero(np.diff(quiet) > 1).tolist()
            if held[quiet[k] + 1 : quiet[k + 1]].any()
            or quiet[k + 1] - quiet[k] > _LONGEST_GAP_S * STEP_HZ
        ]
        for low, high in pairwise((0, *breaks, len(quiet))):
            if high > low and (stop := _stop(quiet[low:high], start_s, end_s, held, length_s)):
                overloaded = (np.abs(leaps_s - stop.start_s - 0.5) < 2).any()
                if not overloaded or stop.end_s - stop.start_s >= _RECOVERY_S:
                    yield stop


def _stop(
    quiet: IntArray, start_s: float, end_s: float, held: BoolArray, length_s: float
) -> Episode | None:
    """The episode that these still steps make, between two beats or the ends of the signal."""
    first, last = int(quiet[0]), int(quiet[-1]) + 1
    from_s, to_s = first / STEP_HZ, min(last / STEP_HZ, length_s)
    if from_s - start_s < _AFTER_BEAT_S and held[int(start_s * STEP_HZ) : first].all():
        from_s = start_s
    if end_s - to_s < _AFTER_BEAT_S and held[last : int(end_s * STEP_HZ)].all():
        to_s = end_s
    lost_s = (last - first - len(quiet)) / STEP_HZ
    # One beat hidden in a gap must not turn two slow intervals into an arrest.
    if to_s - from_s - lost_s >= ASYSTOLE_S + (lost_s > 0):
        return Episode(Kind.ASYSTOLE, from_s, to_s)
    if not lost_s and (from_s, to_s) == (start_s, end_s) and 0 < start_s < end_s < length_s:
        return Episode(Kind.PAUSE, from_s, to_s)
    return None
