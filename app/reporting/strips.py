"""Which seconds of ECG a report shows, and what a strip holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.corrections import spans
from app.corrections.record import STOPS, Episode
from app.reporting import ectopy
from app.reporting.clock import Moment
from app.reporting.figures import Figures
from app.reporting.findings import rank
from app.reporting.material import RHYTHMS, Material
from app.reporting.words import duration, episode_label, whole
from app.sensors.spec import SHORT_S
from app.signals._arrays import FloatArray

LINE_S = 7
"""At 25 mm/s, the most that fits across both A4 and Letter."""
MOST_LEADS = 3
_LEAD_IN_S = 2
_WHOLE_IF_BRIEF = ("vf", "vt", "svt", "ventricular_run", "asystole", "pause")


@dataclass(frozen=True)
class Choice:
    id: str
    """For a suggested strip, what it shows: an episode's kind, `slowest` and so on."""
    caption: str
    start_s: float
    length_s: int = LINE_S
    picked_by: str | None = None
    heart_rate: float | None = None


@dataclass(frozen=True)
class StripLead:
    name: str
    sample_rate_hz: float
    samples: list[float | None]
    """Millivolts, or None where missing."""


@dataclass(frozen=True)
class EcgStrip:
    """Times count from its start."""

    id: str
    caption: str
    picked_by: str | None
    start: Moment
    length_s: int
    calibrated: bool
    leads: list[StripLead]
    """The analysed one first. Empty if the signal is no longer held."""
    beats_s: list[float]
    labels: str
    intervals_ms: list[int | None]
    """The one that ends at each beat."""
    episodes: list[tuple[str, float, float]]


def suggested(material: Material, figures: Figures, held: FloatArray) -> list[Choice]:
    """`held` is where ECG is still stored. Of two that show the same seconds, the first stays."""
    chosen = list(_of_episodes(material, held))
    for choice in _of_ectopy(material, figures, held):
        if all(abs(choice.start_s - other.start_s) > _LEAD_IN_S for other in chosen):
            chosen.append(choice)
    return chosen + _of_rates(material, figures, held)


def cut(
    material: Material,
    choice: Choice,
    leads: Sequence[tuple[str, float, FloatArray]],
    calibrated: bool,
) -> EcgStrip:
    """`leads` are the name, the rate and the samples of each, from the choice's start."""
    record, zero_s, length_s = material.record, choice.start_s, choice.length_s
    own = slice(*record.times_s.searchsorted((zero_s, zero_s + length_s)))
    return EcgStrip(
        choice.id,
        choice.caption,
        choice.picked_by,
        material.clock.moment(zero_s),
        length_s,
        calibrated,
        [
            StripLead(name, fs, [None if math.isnan(mv) else mv for mv in x.round(3).tolist()])
            for name, fs, x in leads[:MOST_LEADS]
            if np.isfinite(x).any()
        ],
        (record.times_s[own] - zero_s).round(3).tolist(),
        "".join(record.labels[own].tolist()),
        [None if math.isnan(rr_s) else round(1000 * rr_s) for rr_s in record.rr_s[own].tolist()],
        [
            (
                e.kind,
                round(max(e.start_s - zero_s, 0), 2),
                round(min(e.end_s - zero_s, length_s), 2),
            )
            for e in record.episodes
            if e.start_s < zero_s + length_s and e.end_s > zero_s
        ],
    )


def _lead_in(held: FloatArray, at_s: float) -> float:
    """A little before a time at which signal is held."""
    first_s = held[held[:, 0].searchsorted(at_s, "right") - 1, 0]
    return float(max(math.floor(at_s) - _LEAD_IN_S, math.floor(first_s)))


def _of_episodes(material: Material, held: FloatArray) -> Iterator[Choice]:
    episodes = [e for e in material.record.episodes if e.kind in (*RHYTHMS, *STOPS, "vf")]
    episodes.sort(key=lambda e: e.start_s - e.end_s)
    shown = spans.inside(np.array([e.start_s for e in episodes]), held)
    longest: dict[str, Episode] = {}
    first: dict[str, Episode] = {}
    for episode, is_held in zip(episodes, shown, strict=True):
        longest.setdefault(episode.kind, episode)
        if is_held:
            first.setdefault(episode.kind, episode)
    for kind, episode in sorted(first.items(), key=lambda pair: rank(pair[0])):
        start_s = _lead_in(held, episode.start_s)
        lines = 2 if kind in _WHOLE_IF_BRIEF and episode.end_s + 0.5 > start_s + LINE_S else 1
        which = "the longest" if episode is longest[kind] else "the longest whose ECG is held"
        caption = f"{episode_label(kind)}: {which}, of {duration(episode.end_s - episode.start_s)}"
        yield Choice(kind, caption, start_s, lines * LINE_S)


def _of_ectopy(material: Material, figures: Figures, held: FloatArray) -> Iterator[Choice]:
    record = material.record
    kinds = (
        ("V", "ventricular", figures.ventricular),
        ("S", "supraventricular", figures.supraventricular),
    )
    for label, name, found in kinds:
        if found is None:
            continue
        for which, run in (("longest", found.longest_run), ("fastest", found.fastest_run)):
            at_s = material.clock.seconds(run.start) if run else -1.0
            if run and spans.inside(np.array([at_s]), held)[0]:
                caption = f"The {which} {name} run: {run.beats:,} beats at {whole(run.bpm)} /min"
                yield Choice(f"{which}_{name}_run", caption, _lead_in(held, at_s))
        groups = ectopy.groups(material, label)
        for size, word in ((2, "couplet"), (1, "beat")):
            starts_s = record.times_s[groups.first[groups.beats == size]]
            # The middle one, as a recording's first minutes are often its noisiest.
            if len(starts_s := starts_s[spans.inside(starts_s, held)]):
                start_s = _lead_in(held, starts_s[len(starts_s) // 2])
                yield Choice(f"{name}_{word}", f"A {name} {word}", start_s)


def _of_rates(material: Material, figures: Figures, held: FloatArray) -> list[Choice]:
    series, rate = material.series.get("heart_rate"), figures.heart_rate
    if series is None or rate is None:
        return []
    short = series.length_s == SHORT_S
    usable = short & spans.inside(series.start_s + SHORT_S / 2, held)
    starts_s, values = series.start_s[usable], series.values[usable]
    chosen: dict[int, Choice] = {}
    wanted = ("typical", rate.mean), ("slowest", rate.lowest), ("fastest", rate.highest)
    for shows, bpm in wanted if len(values) else ():
        nearest = int(np.abs(values - bpm).argmin())
        own = round(float(values[nearest]), 1)
        qualified = "" if shows == "typical" or abs(own - bpm) < 0.5 else " whose ECG is held"
        caption = f"{shows.capitalize()} rate{qualified}: {whole(own)} /min over 10 s"
        start_s = float(max(starts_s[nearest], math.floor(material.clock.start_s)))
        chosen.setdefault(nearest, Choice(shows, caption, start_s, heart_rate=own))
    return list(chosen.values())
