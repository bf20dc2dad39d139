"""The figures of a Holter report. None always means not measured, and never none found."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from app.corrections import spans
from app.corrections.record import STOPS, Episode
from app.reporting import ectopy, variability
from app.reporting.clock import DAY_S, Moment, Step
from app.reporting.ectopy import RUN_BEATS, Ectopy, Groups
from app.reporting.material import FAULTS, OFF, RHYTHMS, Material, seconds_between, spans_of
from app.reporting.variability import Variability
from app.signals._arrays import FloatArray

_BY_HOUR_UP_TO_S = 3 * DAY_S + 3600
_LISTED_GAPS, _LEAST_GAP_S = 5, 60
_LISTED_EPISODES = 5
_LEAST_AF_S = 30
_OF_INTERVALS = ("af", "bradycardia", "tachycardia")


@dataclass(frozen=True)
class Stretch:
    start: Moment
    length_s: float


@dataclass(frozen=True)
class Times:
    """Seconds. The six after `period_s` add up to it."""

    period_s: float
    analysed_s: float
    summaries_only_s: float
    artefact_s: float
    """Marked so by a person."""
    off_s: float
    """The lead was off, or the bed empty."""
    unreadable_s: float
    missing_s: float
    ecg_s: float
    """The part of `analysed_s` that is ECG."""
    intervals_only_s: float
    longest_gaps: list[Stretch]
    """The longest stretches with neither analysed signal nor summaries, in order."""

    @property
    def worn_s(self) -> float:
        return self.period_s - self.off_s - self.missing_s


@dataclass(frozen=True)
class BeatCounts:
    total: int
    paced: int | None
    unsure: int | None


@dataclass(frozen=True)
class HeartRate:
    """Of 10 s windows, or of five-minute summaries where there is no more."""

    lowest: float
    lowest_at: Moment
    mean: float
    highest: float
    highest_at: Moment


@dataclass(frozen=True)
class Spell:
    """One episode."""

    kind: str
    start: Moment
    length_s: float
    bpm: float | None
    status: str
    """`found` by the machine, or `confirmed` or `added` by a person."""


@dataclass(frozen=True)
class KindTotal:
    kind: str
    count: int
    confirmed: int
    """How many a person confirmed or added."""
    total_s: float
    percent: float | None
    """Of the analysed time that could show it; for a fault, of the period."""
    longest: list[Spell]
    """Up to five, the longest first."""


@dataclass(frozen=True)
class Pauses:
    """Of 3 s or more, so asystoles too."""

    count: int
    longest: Stretch | None
    longest_interval: Stretch | None
    """Between two beats, however short."""


@dataclass(frozen=True)
class TableRow:
    """An hour or a day on the local clock. A run or a pause counts where it starts."""

    start: Moment
    length_s: float
    analysed_s: float
    beats: int | None
    lowest_bpm: float | None
    mean_bpm: float | None
    highest_bpm: float | None
    ventricular: int | None
    ventricular_couplets: int | None
    ventricular_runs: int | None
    supraventricular: int | None
    supraventricular_couplets: int | None
    supraventricular_runs: int | None
    pauses: int | None
    af_s: float | None
    breaths_per_min: float | None


@dataclass(frozen=True)
class Figures:
    times: Times
    beats: BeatCounts | None
    heart_rate: HeartRate | None
    ventricular: Ectopy | None
    supraventricular: Ectopy | None
    pauses: Pauses | None
    af_percent: float | None
    episodes: list[KindTotal]
    hrv: Variability | None
    table_step: Step
    table: list[TableRow]


def measure(material: Material) -> Figures:
    record, clock = material.record, material.clock
    times, totals = _times(material), _totals(material)
    has_beats = len(record.analysed) > 0 and not material.beats_left_out
    has_labels = has_beats and times.ecg_s > 0
    ecg_beats = int(spans.inside(record.times_s, material.ecg).sum())
    groups = {label: ectopy.groups(material, label) for label in "VS"}
    ventricular, supraventricular = (
        ectopy.measure(material, groups[label], ecg_beats) if has_labels else None for label in "VS"
    )
    counts = BeatCounts(
        len(record.times_s),
        int((record.labels == "/").sum()) if has_labels and not material.outdated else None,
        int((record.labels == "Q").sum()) if has_labels else None,
    )
    no_af = 0.0 if spans.length_s(record.analysed) >= _LEAST_AF_S else None
    step: Step = "hour" if clock.length_s <= _BY_HOUR_UP_TO_S else "day"
    return Figures(
        times,
        counts if has_beats else None,
        _heart_rate(material),
        ventricular,
        supraventricular,
        _pauses(material) if times.ecg_s else None,
        next((each.percent for each in totals if each.kind == "af"), no_af),
        totals,
        variability.measure(record.times_s, record.nn_ms, record.episodes, clock.start_s)
        if has_beats
        else None,
        step,
        _table(material, step, groups),
    )


def _times(material: Material) -> Times:
    clock, record = material.clock, material.record
    whole = spans.joined([(clock.start_s, clock.end_s)])
    held = spans.either(record.held, material.other_held)
    causes = (
        material.analysed,
        material.summarised,
        spans.both(held, spans_of(material.episodes, "artefact")),
        spans.both(held, spans_of(material.episodes, *OFF)),
        held,
        whole,
    )
    rest, shares_s = whole, []
    for cause in causes:
        shares_s.append(round(spans.length_s(spans.both(rest, cause)), 1))
        rest = spans.less(rest, cause)
    analysed_s, summaries_s, artefact_s, off_s, unreadable_s, missing_s = shares_s
    gaps = spans.less(whole, spans.either(material.analysed, material.summarised)).tolist()
    longest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_LISTED_GAPS]
    return Times(
        round(clock.length_s, 1),
        analysed_s,
        summaries_s,
        artefact_s,
        off_s,
        unreadable_s,
        missing_s,
        round(spans.length_s(material.analysed_ecg), 1),
        round(spans.length_s(spans.less(record.analysed, material.ecg)), 1),
        [
            Stretch(clock.moment(a), round(b - a, 1))
            for a, b in sorted(longest)
            if b - a >= _LEAST_GAP_S
        ],
    )


def _heart_rate(material: Material) -> HeartRate | None:
    series, clock = material.series.get("heart_rate"), material.clock
    if series is None or not clock.length_s:
        return None
    low, mean, high = series.by_step(clock, np.array([clock.start_s, clock.end_s]))[0].tolist()
    starts_s = series.start_s[[series.values.argmin(), series.values.argmax()]]
    low_at, high_at = (clock.moment(max(at_s, clock.start_s)) for at_s in starts_s.tolist())
    return HeartRate(round(low, 1), low_at, round(mean, 1), round(high, 1), high_at)


def _totals(material: Material) -> list[KindTotal]:
    record, clock = material.record, material.clock
    of_record = {episode.kind for episode in record.episodes}
    by_kind: dict[str, list[Episode]] = defaultdict(list)
    for episode in material.episodes:
        by_kind[episode.kind].append(episode)

    def spell(episode: Episode) -> Spell:
        bpm = record.rate_bpm(episode) if episode.kind in RHYTHMS else None
        start, length_s = clock.moment(episode.start_s), round(episode.end_s - episode.start_s, 2)
        return Spell(episode.kind, start, length_s, bpm and round(bpm, 1), episode.status)

    totals = []
    for kind, episodes in by_kind.items():
        covered = spans_of(episodes, kind)
        if kind in FAULTS:
            whole_s = clock.length_s
        else:
            watched = record.analysed if kind in _OF_INTERVALS else material.analysed_ecg
            # An episode can bridge noise, which the analysed time leaves out.
            whole_s = spans.length_s(
                spans.either(watched if kind in of_record else material.other_analysed, covered)
            )
        total_s = spans.length_s(covered)
        longest = sorted(episodes, key=lambda e: e.start_s - e.end_s)[:_LISTED_EPISODES]
        totals.append(
            KindTotal(
                kind,
                len(episodes),
                sum(episode.status != "found" for episode in episodes),
                round(total_s, 2),
                round(100 * total_s / whole_s, 3) if whole_s else None,
                [spell(episode) for episode in longest],
            )
        )
    return sorted(totals, key=lambda total: (total.kind in FAULTS, -total.total_s, total.kind))


def _pauses(material: Material) -> Pauses:
    record, clock = material.record, material.clock
    stops = [(e.end_s - e.start_s, e.start_s) for e in record.episodes if e.kind in STOPS]
    rr_s = np.where(spans.inside(record.times_s, material.ecg), np.nan_to_num(record.rr_s), 0)
    # Beside a beat that is too noisy to name, a long interval may hide one that was missed.
    unsure = record.labels == "Q"
    rr_s[unsure | np.roll(unsure, 1)] = 0
    intervals = list(stops)
    if rr_s.any():
        last = int(rr_s.argmax())
        intervals.append((float(rr_s[last]), float(record.times_s[last] - rr_s[last])))

    def longest(found: list[tuple[float, float]]) -> Stretch | None:
        length_s, start_s = max(found, default=(0.0, 0.0))
        return Stretch(clock.moment(start_s), round(length_s, 2)) if found else None

    return Pauses(len(stops), longest(stops), longest(intervals))


def _table(material: Material, step: Step, groups: dict[str, Groups]) -> list[TableRow]:
    record, clock = material.record, material.clock
    if not clock.length_s:
        return []
    edges_s = np.array(clock.edges(step), float)
    heart = seconds_between(record.analysed, edges_s) > 0
    ecg = seconds_between(material.analysed_ecg, edges_s) > 0

    def counts(times_s: FloatArray, watched: np.ndarray) -> list[int | None]:
        found = np.histogram(times_s.clip(clock.start_s, clock.end_s), edges_s)[0]
        return [int(n) if n or seen else None for n, seen in zip(found, watched, strict=True)]

    def rounded(values: FloatArray) -> list[float | None]:
        return [None if np.isnan(value) else round(value, 1) for value in values.tolist()]

    def spread(metric: str) -> FloatArray:
        series = material.series.get(metric)
        return series.by_step(clock, edges_s) if series else np.full((len(ecg), 3), np.nan)

    loaded = not material.beats_left_out
    ectopic = []
    for label, found in groups.items():
        starts_s = record.times_s[found.first]
        ectopic += [
            counts(record.times_s[record.labels == label], ecg & loaded),
            counts(starts_s[found.beats == 2], ecg & loaded),
            counts(starts_s[found.beats >= RUN_BEATS], ecg & loaded),
        ]
    columns = (
        [clock.moment(at_s) for at_s in edges_s[:-1].tolist()],
        rounded(np.diff(edges_s)),
        rounded(seconds_between(material.analysed, edges_s)),
        counts(record.times_s, heart & loaded),
        *map(rounded, spread("heart_rate").T),
        *ectopic,
        counts(np.array([e.start_s for e in record.episodes if e.kind in STOPS]), ecg),
        rounded(np.where(heart, seconds_between(spans_of(record.episodes, "af"), edges_s), np.nan)),
        rounded(spread("respiratory_rate")[:, 1]),
    )
    return [TableRow(*row) for row in zip(*columns, strict=True)]
