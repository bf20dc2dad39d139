"""What a report is made from. The platform gathers it from tables, and `analyze` from a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.corrections import spans
from app.corrections.record import Episode, Record, covered_by
from app.reporting.clock import Clock
from app.sensors.spec import LONG_S, Metric
from app.signals._arrays import FloatArray

OFF = ("lead_off", "nobody_sensed")
UNANALYSED = (*OFF, "unreadable", "artefact")
FAULTS = (*UNANALYSED, "belt_off")
OF_BEATS = (
    *("ventricular_beats", "supraventricular_beats", "paced_beats"),
    *("pauses", "ventricular_runs"),
)
"""Metrics of windows that a report counts from the beats and episodes themselves."""
RHYTHMS = (
    *("af", "svt", "vt", "ventricular_run", "bigeminy", "trigeminy"),
    *("bradycardia", "tachycardia", "paced"),
)
"""The kinds of episode that have a heart rate."""


def tracked(metrics: Iterable[Metric]) -> list[Metric]:
    """Those whose trend is drawn. AF has a lane among the episodes."""
    return [metric for metric in metrics if metric.track and metric.name != "af_burden"]


def spans_of(episodes: Sequence[Episode], *kinds: str) -> FloatArray:
    return covered_by(episodes, kinds)


def seconds_between(covered: FloatArray, edges_s: FloatArray) -> FloatArray:
    """How much of each step between rising edges the spans cover."""
    return spans.shared_s(edges_s[:-1], edges_s[1:], covered)


@dataclass(frozen=True)
class Series:
    """One metric's windows, of 10 s or five minutes, in order of their start."""

    start_s: FloatArray
    length_s: FloatArray
    values: FloatArray

    def weights(self, clock: Clock) -> FloatArray:
        """Seconds in the period. A burst of raw signal inside a summary is not weighed twice."""
        ends_s, long = self.start_s + self.length_s, self.length_s == LONG_S
        summarised = spans.either(np.column_stack((self.start_s, ends_s))[long])
        inside_s = np.minimum(ends_s, clock.end_s) - np.maximum(self.start_s, clock.start_s)
        twice = ~long & spans.inside(self.start_s + self.length_s / 2, summarised)
        return np.where(twice, 0, inside_s.clip(0))

    def by_step(self, clock: Clock, edges_s: FloatArray) -> FloatArray:
        """Rows of lowest, mean and highest for each step between the edges; NaN if it has none."""
        count, weights = len(edges_s) - 1, self.weights(clock)
        steps = (edges_s.searchsorted(self.start_s + self.length_s / 2, "right") - 1).clip(
            0, count - 1
        )
        low, high = np.full((2, count), np.nan)
        np.fmin.at(low, steps, self.values)
        np.fmax.at(high, steps, self.values)
        total = np.bincount(steps, weights, count)
        mean = (low + high) / 2
        np.divide(np.bincount(steps, weights * self.values, count), total, mean, where=total > 0)
        return np.column_stack((low, mean, high))


@dataclass(frozen=True)
class Material:
    """Spans are rows of start and end, sorted and disjoint, within the period."""

    clock: Clock
    record: Record
    """From ECG and from beat intervals, as corrected, with overlaps counted once."""
    ecg: FloatArray
    """Where `record` comes from an ECG. Intervals alone show no ectopy, pause or arrest."""
    series: Mapping[str, Series]
    other_held: FloatArray = field(default_factory=spans.NONE.copy)
    """Raw signal of the sensors that are not in `record`."""
    other_episodes: Sequence[Episode] = ()
    summarised: FloatArray = field(default_factory=spans.NONE.copy)
    """Where a device sent five-minute summaries with a heart rate."""
    outdated: bool = False
    """Some ECG was analysed by the first engine, which knew fewer kinds of episode."""
    beats_left_out: bool = False
    """There were too many to load: `record` has none, and `series` only five-minute windows."""

    @cached_property
    def episodes(self) -> list[Episode]:
        return sorted([*self.record.episodes, *self.other_episodes], key=lambda e: e.start_s)

    @cached_property
    def other_analysed(self) -> FloatArray:
        return spans.less(self.other_held, spans_of(self.other_episodes, *UNANALYSED))

    @cached_property
    def analysed(self) -> FloatArray:
        return spans.either(self.record.analysed, self.other_analysed)

    @cached_property
    def analysed_ecg(self) -> FloatArray:
        return spans.both(self.record.analysed, self.ecg)
