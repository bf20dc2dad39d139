"""Lays corrections over what the machine found in one device's signal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.corrections import _beats, _episodes, spans
from app.corrections._beats import ABSENT, Edited
from app.corrections.correction import Correction
from app.corrections.record import EDGE_S, Episode, Record, covered_by, in_order, intervals
from app.signals._arrays import FloatArray

_NOT_SINUS = ("af", "paced")


def apply(machine: Record, corrections: Sequence[Correction], source: int = 0) -> Record:
    """`corrections` are in the order in which they were made. `machine` is left as it is."""
    if not corrections:
        return machine
    beats = _beats.replay(machine, corrections)
    marked = spans.of(each for each in corrections if each.action == "mark_artefact")
    analysed = spans.less(machine.analysed, marked)
    episodes = _episodes.follow(machine, beats, corrections, analysed)
    episodes = in_order(replace(e, source=source) for e in episodes)
    present = beats.labels != ABSENT
    times_s = beats.times_s[present]
    rr_s = intervals(times_s, episodes, analysed)
    # The machine counted no beats in an arrest. If it was none, that time is unknown, not slow.
    denied = spans.of(each for each in corrections if each.denies in ("vf", "asystole", "pause"))
    unknown = np.column_stack((times_s[:-1], times_s[1:]))[np.isnan(rr_s[1:])]
    asserted = covered_by(episodes, ("vf", "vt", "asystole", "pause"))
    blind = spans.less(spans.both(denied, spans.joined(unknown)), asserted)
    return Record(
        times_s,
        beats.labels[present],
        beats.machine_labels[present],
        rr_s,
        _normal_intervals(machine, beats, rr_s, episodes),
        episodes,
        machine.held,
        spans.less(analysed, blind),
    )


def _normal_intervals(
    machine: Record, beats: Edited, rr_s: FloatArray, episodes: Sequence[Episode]
) -> FloatArray:
    """The machine's own where nothing changed, as it also knew how sure it was of each beat."""
    from app.signals import hrv

    present = beats.labels != ABSENT
    times_s, normal = beats.times_s[present], beats.labels[present] == "N"
    nn_ms = np.full(len(beats.times_s), np.nan)
    nn_ms[beats.machine_labels != ABSENT] = machine.nn_ms
    # Changes from the beat before each one up to itself, deleted beats between them included.
    changed = beats.changed() | (beats.changed_by > 0)
    so_far = np.cumsum(changed)[present]
    touched = so_far > np.r_[0, (so_far - changed[present])[:-1]][: len(so_far)]
    was, now = (covered_by(each, _NOT_SINUS, EDGE_S) for each in (machine.episodes, episodes))
    normal &= ~spans.inside(times_s, now)
    freed = spans.inside(times_s, was) & normal
    touched |= freed | np.roll(freed, 1)
    nn_ms = np.where(touched, hrv.normal_intervals(times_s), nn_ms[present])
    return np.where(normal & np.roll(normal, 1) & (rr_s > 0), nn_ms, np.nan)
