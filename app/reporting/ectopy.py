"""Ventricular or supraventricular beats, as singles, couplets and runs."""

from dataclasses import dataclass

import numpy as np

from app.corrections.record import EDGE_S, covered_by
from app.reporting.clock import Moment
from app.reporting.material import Material
from app.signals._arrays import IntArray

RUN_BEATS = 3
_LONGEST_RUN_RR_S = 2.0
"""As in the engine: beats further apart than this are not in a row."""
_RUN_KINDS = {"V": ("vt", "ventricular_run"), "S": ("svt",)}


@dataclass(frozen=True)
class Run:
    start: Moment
    beats: int
    length_s: float
    """From its first beat to its last."""
    bpm: float


@dataclass(frozen=True)
class Ectopy:
    """`beats` is `singles` + 2 `couplets` + `beats_in_runs`."""

    beats: int
    percent: float
    """Of the beats in ECG."""
    singles: int
    couplets: int
    runs: int
    beats_in_runs: int
    longest_run: Run | None
    fastest_run: Run | None


@dataclass(frozen=True)
class Groups:
    """Each group of one or more beats in a row with one label."""

    first: IntArray
    last: IntArray
    """Both index the record's beats."""
    beats: IntArray


def groups(material: Material, label: str) -> Groups:
    """Within one episode of VT or SVT, a dropped or doubtful beat does not end the run."""
    record = material.record
    own = np.flatnonzero(record.labels == label)
    in_a_row = (np.diff(own) == 1) & (record.rr_s[own[1:]] < _LONGEST_RUN_RR_S)
    episodes = covered_by(record.episodes, _RUN_KINDS[label], EDGE_S)
    places = episodes.ravel().searchsorted(record.times_s[own])
    in_a_row |= (np.diff(places) == 0) & (places[1:] % 2 == 1)
    starts = np.flatnonzero(np.concatenate(([True], ~in_a_row))[: len(own)])
    counts = np.diff(starts, append=len(own))
    return Groups(own[starts], own[starts + counts - 1], counts)


def measure(material: Material, found: Groups, ecg_beats: int) -> Ectopy:
    times_s, is_run = material.record.times_s, found.beats >= RUN_BEATS
    first, last, counts = found.first[is_run], found.last[is_run], found.beats[is_run]
    lengths_s = times_s[last] - times_s[first]
    rates = 60 * (last - first) / lengths_s

    def run(index: int) -> Run:
        start = material.clock.moment(times_s[first[index]])
        length_s, bpm = round(float(lengths_s[index]), 2), round(float(rates[index]), 1)
        return Run(start, int(counts[index]), length_s, bpm)

    total = int(found.beats.sum())
    return Ectopy(
        total,
        round(100 * total / ecg_beats, 3) if ecg_beats else 0.0,
        int((found.beats == 1).sum()),
        int((found.beats == 2).sum()),
        len(counts),
        int(counts.sum()),
        run(int(np.lexsort((rates, counts))[-1])) if len(counts) else None,
        run(int(rates.argmax())) if len(counts) else None,
    )
