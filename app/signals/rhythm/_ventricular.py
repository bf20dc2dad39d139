"""VT and VF, decided over time from the waveform and the beats together."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs
from app.signals.rhythm._band import DELAY_S, RATE_HZ
from app.signals.rhythm._beats import Beats
from app.signals.rhythm._ectopy import MAY_BE_VENTRICULAR, VT_BEATS
from app.signals.rhythm._episode import Episode, Kind
from app.signals.rhythm._labels import Label
from app.signals.rhythm._sequence import likeliest
from app.signals.rhythm._waveform import STEP_HZ, Odds, State
from app.signals.rhythm._wear import Wear

# Evidence is log odds, summed over seconds. These limits were set in cross-validation, and on the
# half of the shirt and electrode recordings that `benchmarks/people.py` names.
_SURE = 4.0
"""The most that one second can give."""
_SWITCH_COST = 2.0
_LEANING, _VF_LEANING = 0.0, 1.0
_OF_BEATS = 0.3
_RACING_BPM, _TOO_FAST = 245, 4.0
_NOISY = -2.0
_ENOUGH, _ENOUGH_IN_NOISE, _ENOUGH_UNWORN = 3.0, 12.0, 30.0
_ENOUGH_WITHOUT_BEATS, _LEAST_S = 8.0, 3.0
_ESTABLISHED_S = 6.0
_GOING_ON, _GOING_ON_IN_DOUBT, _GIVEN_UP = 1.5, 6.0, 10.0
_RESTING, _RESTLESS = 0.11, 0.16
"""Gentle slopes over steep ones: in `cudb` and `vfdb`, about 0.2 in VF and 0.06 after it."""
_EARLIER_BEATS, _SAME_PACE, _SAME_QRS = 30, 0.08, 0.15
_SHARP_MV, _NARROW = 0.05, 0.7
"""A narrow QRS: its greatest second difference, and its third differences over its second."""
_NOT_VT = 0.9
"""The waveform's mean chance of no VT, from which it overrules a run of ventricular beats."""


def find(
    band: FloatArray, odds: Odds, beats: Beats, wear: Wear, going_on_s: float | None
) -> list[Episode]:
    """`going_on_s` is a time that is known to lie in VF."""
    vt, vf = odds.states[:, State.VT], odds.states[:, State.VF]
    against = np.logaddexp(odds.states[:, State.OTHER], odds.states[:, State.STILL])
    said = np.logaddexp(vt, vf) - against + _TOO_FAST * _racing(beats.times_s, len(vt))
    if said.max() + _LEANING < -_OF_BEATS * _SURE and going_on_s is None:
        return []
    # Where there are beats to judge, it counts whether they are the wearer's own.
    said += _OF_BEATS * _foreignness(beats, len(vt)) / (1 + np.exp((vf - vt).clip(-9, 9)))
    watched = wear.watched
    evidence = np.where(watched, (said + _LEANING).clip(-_SURE, _SURE), -0.3) / STEP_HZ
    noisy = 1 / (1 + np.exp(-odds.noise.clip(-9, 9)))
    restless = cache(lambda: _restlessness(band) * (odds.states[:, State.STILL] < -0.7))
    found = runs(likeliest(evidence, _SWITCH_COST, _SWITCH_COST)).tolist()
    carried = None if going_on_s is None else int(going_on_s * STEP_HZ) - 1
    if carried is not None:
        found = sorted([*found, [carried, carried + 1]])
    spans: list[list[int]] = []
    for first, last in found:
        seen = first + np.flatnonzero(watched[first:last])
        if not seen.size:
            continue
        first, last = int(seen[0]), int(seen[-1]) + 1
        if spans and first <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], last)
        elif first == carried or _is_enough(evidence, odds, beats, wear, first, last):
            spans.append([first, last])
        else:
            continue
        start, end = spans[-1]
        if first == carried or end - start >= _ESTABLISHED_S * STEP_HZ:
            # It takes less to go on than to begin, as an arrest seldom just stops. It takes less
            # again in noise, and in VF until the baseline comes to rest between beats.
            in_vf = first == carried or np.median(vf[start:end] - vt[start:end]) > -_VF_LEANING
            doubt = np.maximum(noisy, restless()) if in_vf else noisy
            lasting = (said + _GOING_ON + _GOING_ON_IN_DOUBT * doubt).clip(-_SURE, _SURE / 2)
            spans[-1][1] += _lasts(np.where(watched, lasting, -0.3)[end:] / STEP_HZ)
    fibrillating = (vf - vt + _VF_LEANING).astype(np.float64).clip(-3, 3) / STEP_HZ
    if carried is not None:
        fibrillating[carried] = 99
    return [
        Episode(kind, start / STEP_HZ, end / STEP_HZ)
        for first, last in spans
        for kind, start, end in _split(fibrillating, first, last)
    ]


def with_patterns(
    found: list[Episode], patterns: Iterator[Episode], odds: Odds, wear: Wear
) -> list[Episode]:
    """Joins the VT that the waveform showed with that among the `patterns` of beats, and adds the
    lesser patterns that lie outside VT and VF."""
    fibrillation = [e for e in found if e.kind is Kind.VF]
    tachycardias, lesser = [e for e in found if e.kind is Kind.VT], []
    for episode in patterns:
        steps = slice(int(episode.start_s * STEP_HZ), int(episode.end_s * STEP_HZ) + 1)
        if episode.kind is not Kind.VT:
            lesser.append(episode)
        elif wear.unproven_s(episode.start_s) is not None:
            continue
        elif np.exp(odds.states[steps, State.OTHER]).mean() < _NOT_VT:
            tachycardias.append(episode)
        else:
            lesser.append(replace(episode, kind=Kind.VENTRICULAR_RUN))
    joined: list[Episode] = []
    for episode in sorted(tachycardias, key=lambda e: e.start_s):
        # The first and last few waves of VF pass for beats, and would raise a second alarm.
        if any(e.start_s - 3 < episode.start_s < episode.end_s < e.end_s + 3 for e in fibrillation):
            continue
        if joined and episode.start_s <= joined[-1].end_s + 0.5:
            earlier = joined.pop()
            episode = replace(earlier, end_s=max(earlier.end_s, episode.end_s))
        joined.append(episode)
    lethal = [*joined, *fibrillation]
    return lethal + [
        e for e in lesser if not any(o.start_s <= e.end_s and e.start_s <= o.end_s for o in lethal)
    ]


def is_wearers_own(episode: Episode, band: FloatArray, beats: Beats) -> bool:
    """Whether the beats from before a VT march through it, at their pace and with their sharp QRS.

    A stride in step with the heart gives every beat the same broad shape, but has no sharp part.
    """
    first, last = beats.times_s.searchsorted((episode.start_s, episode.end_s + 0.01))
    before = slice(max(first - _EARLIER_BEATS, 0), max(first - 2, 0))
    before_s, own_s = beats.times_s[before], beats.times_s[first:last]
    if episode.kind is not Kind.VT or len(before_s) < 8 or len(own_s) < 3:
        return False
    if np.median(beats.chances[before, Label.VENTRICULAR]) > MAY_BE_VENTRICULAR:
        return False
    if abs(np.median(np.diff(own_s)) / np.median(np.diff(before_s)) - 1) > _SAME_PACE:
        return False
    # A stride moves the marks of the beats, so each is tried at every place near its mark.
    earlier, own = (_curvatures(band, each_s) for each_s in (before_s, own_s))
    sharpest = np.abs(earlier[:, :, earlier.shape[2] // 2]).argmax(axis=1)
    usual = np.median(earlier[np.arange(len(earlier)), sharpest], axis=0)
    alike = ((own - usual) ** 2).sum(axis=2).min(axis=1) < _SAME_QRS * (usual**2).sum()
    narrow = np.abs(usual).max() > _SHARP_MV and np.diff(usual).std() > _NARROW * usual.std()
    return bool(narrow and alike.mean() > 0.7)


def _curvatures(band: FloatArray, times_s: FloatArray) -> FloatArray:
    """By beat and by shift of up to 100 ms, the second differences within 60 ms."""
    shifts, around = np.arange(-13, 13.1, 0.5)[:, None], np.arange(-8, 9)
    at = ((times_s + DELAY_S) * RATE_HZ)[:, None, None] + shifts + around
    low = at.astype(np.int64)
    left, right = (np.nan_to_num(band.take(each, mode="clip")) for each in (low, low + 1))
    return np.diff(left + (at - low) * (right - left), 2)


def _lasts(evidence: FloatArray) -> int:
    """For how many more steps: to the best total before the total falls well below its best."""
    total = np.concatenate(([0], evidence.cumsum()))
    fallen = np.flatnonzero(np.maximum.accumulate(total) - total > _GIVEN_UP)
    return int(total[: fallen[0] if fallen.size else None].argmax())


def _restlessness(band: FloatArray) -> FloatArray:
    """At each step, from 0 if the last 2 s had a level baseline to 1 if they had only waves.

    Pacing spikes that march through VF look like heartbeats in a stride wave, but leave this high.
    """
    slopes = np.nan_to_num(np.abs(band - np.roll(band, 4))).astype(np.float32)
    slopes = np.concatenate((slopes[:RATE_HZ], slopes))
    gentle, steep = np.percentile(sliding_window_view(slopes, 2 * RATE_HZ)[::RATE_HZ], (35, 97), 1)
    seconds: FloatArray = np.interp(gentle / (steep + 1e-6), (_RESTING, _RESTLESS), (0, 1))
    return seconds.repeat(STEP_HZ)


def _racing(times_s: FloatArray, steps: int) -> BoolArray:
    """The steps within eight beats at a rate that no conducted rhythm keeps up."""
    racing = np.zeros(steps, bool)
    for first in np.flatnonzero(times_s[8:] - times_s[:-8] < 8 * 60 / _RACING_BPM).tolist():
        racing[int(times_s[first] * STEP_HZ) : int(times_s[first + 8] * STEP_HZ)] = True
    return racing


def _foreignness(beats: Beats, steps: int) -> FloatArray:
    """At each step, the log odds that the nearest beat is ventricular; 0 far from any beat."""
    if not beats.times_s.size:
        return np.zeros(steps)
    chance = np.minimum(beats.chances[:, Label.VENTRICULAR], -1e-4)
    at_s = (np.arange(steps) + 0.5) / STEP_HZ
    nearest = ((beats.times_s[1:] + beats.times_s[:-1]) / 2).searchsorted(at_s)
    odds = (chance - np.log(-np.expm1(chance))).clip(-6, 4)[nearest]
    return np.where(np.abs(beats.times_s[nearest] - at_s) < 0.5, odds, 0.0)


def _is_enough(
    evidence: FloatArray, odds: Odds, beats: Beats, wear: Wear, first: int, last: int
) -> bool:
    """Artefact passes for a ventricular rhythm now and then, so among artefact it takes longer.
    It takes longest where a lead has shown no ECG yet, as while a shirt is being put on."""
    start_s, end_s = first / STEP_HZ, last / STEP_HZ
    if (unproven_s := wear.unproven_s(start_s)) is None:
        noisy = np.mean(odds.noise[max(first - 10 * STEP_HZ, 0) : first + 1] > _NOISY)
        enough = _ENOUGH + float(noisy) * (_ENOUGH_IN_NOISE - _ENOUGH)
    else:
        enough = _ENOUGH_IN_NOISE if unproven_s < 2 else _ENOUGH_UNWORN
    low, high = beats.times_s.searchsorted((start_s - 0.3, end_s + 0.3))
    count = (beats.chances[low:high, Label.VENTRICULAR] > MAY_BE_VENTRICULAR).sum()
    if count < VT_BEATS:
        enough = max(enough, _ENOUGH_WITHOUT_BEATS) if end_s - start_s >= _LEAST_S else np.inf
    return bool(evidence[first:last].sum() >= enough)


def _split(fibrillating: FloatArray, first: int, last: int) -> Iterator[tuple[Kind, int, int]]:
    """VT often turns into VF, but VF does not turn back: find the best point for that change."""
    as_vt = np.concatenate(([0], np.cumsum(-fibrillating[first:last])))
    change = int(as_vt.argmax())
    if as_vt[change] - as_vt[-1] < 2:
        change = last - first if as_vt[-1] > -0.5 or last - first < _LEAST_S * STEP_HZ else 0
    elif as_vt[change] < 6:
        change = 0
    for kind, start, end in ((Kind.VT, 0, change), (Kind.VF, change, last - first)):
        if end > start:
            yield kind, first + start, first + end
