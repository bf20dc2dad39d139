"""What the figures say, gravest first, and what they cannot say."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from app.corrections.record import STOPS
from app.reporting.clock import Clock
from app.reporting.ectopy import Ectopy, Run
from app.reporting.figures import Figures, KindTotal, Times, measure
from app.reporting.material import FAULTS, Material
from app.reporting.words import counted, duration, episode_label, listed, percent, whole

Weight = Literal["urgent", "notable", "plain"]

URGENT = ("vf", "asystole", "vt", "pulseless", "no_heartbeat")
NOTABLE = (
    *("af", "pause", "svt", "ventricular_run", "bradycardia", "tachycardia", "apnoea"),
    *("bigeminy", "trigeminy", "paced", "signal_lost"),
)
_RANK = {kind: rank for rank, kind in enumerate((*URGENT, *NOTABLE))}
_BRIEF = (*URGENT, "pause", "svt", "ventricular_run")
"""Kinds whose share of the time says nothing."""
_FREQUENT_PERCENT = 10
"""The ventricular burden from which cardiomyopathy is commonly looked for."""
_MOSTLY = 0.9
_VT = "VT (5 beats or more at over 100 /min)"


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    weight: Weight


@dataclass(frozen=True)
class Holter:
    """What a period amounts to. REST and `analyze --json` both give it under `holter`."""

    findings: list[Finding]
    limits: list[str]
    """What was not analysed or not looked for, as sentences."""
    figures: Figures


def assess(material: Material) -> Holter:
    figures = measure(material)
    return Holter(_found(material, figures), _limits(material, figures), figures)


def rank(kind: str) -> int:
    return _RANK.get(kind, len(_RANK) + (kind in FAULTS))


def is_partial(times: Times) -> bool:
    """Whether much of the worn time is known only from summaries."""
    return times.analysed_s < _MOSTLY * (times.analysed_s + times.summaries_only_s)


def _found(material: Material, figures: Figures) -> list[Finding]:
    clock = material.clock
    found = [
        _episodes(clock, total)
        for total in sorted(figures.episodes, key=lambda total: rank(total.kind))
        if total.kind not in FAULTS
    ]
    for name, each in (("V", figures.ventricular), ("Suprav", figures.supraventricular)):
        if each:
            found.append(_ectopy(clock, f"{name}entricular beats", each))
    if rate := figures.heart_rate:
        text = (
            f"Mean {whole(rate.mean)} /min; lowest {whole(rate.lowest)} at "
            f"{clock.show(rate.lowest_at)}; highest {whole(rate.highest)} at "
            f"{clock.show(rate.highest_at)}."
        )
        found.append(Finding("Heart rate", text, "plain"))
    found += _absent(material, figures)
    found += _unassessed(figures.times)
    return sorted(found, key=lambda each: ("urgent", "notable", "plain").index(each.weight))


def _run_text(clock: Clock, run: Run) -> str:
    return f"{run.beats:,} beats at {whole(run.bpm)} /min, {clock.show(run.start)}"


def _episodes(clock: Clock, total: KindTotal) -> Finding:
    longest = total.longest[0]
    rate = f" at {whole(longest.bpm)} /min" if longest.bpm else ""
    one = f"{duration(longest.length_s)}{rate}, from {clock.show(longest.start)}"
    text = f"1 episode of {one}."
    if total.count > 1:
        in_all = "" if total.kind in STOPS else f", {duration(total.total_s)} in all"
        text = f"{total.count:,} episodes{in_all}; the longest {one}."
    if total.kind not in _BRIEF:
        text += f" Burden {percent(total.percent)} of the analysed time."
    if total.confirmed:
        share = "Confirmed" if total.confirmed == total.count else f"{total.confirmed:,} confirmed"
        text += f" {share} by a reviewer."
    weight: Weight = "notable" if total.kind in NOTABLE else "plain"
    return Finding(episode_label(total.kind), text, "urgent" if total.kind in URGENT else weight)


def _ectopy(clock: Clock, subject: str, ectopy: Ectopy) -> Finding:
    if not ectopy.beats:
        return Finding(subject, "None found.", "plain")
    parts = (("single", ectopy.singles), ("couplet", ectopy.couplets), ("run", ectopy.runs))
    text = f"{ectopy.beats:,} ({percent(ectopy.percent)} of beats): "
    text += listed([counted(count, name) for name, count in parts if count]) + "."
    if ectopy.longest_run:
        text += f" Longest run {_run_text(clock, ectopy.longest_run)}."
    notable = ectopy.runs or ectopy.percent >= _FREQUENT_PERCENT
    return Finding(subject, text, "notable" if notable else "plain")


def _absent(material: Material, figures: Figures) -> Iterator[Finding]:
    """Only what was looked for, and with the time in which it was."""
    seen, times = {total.kind for total in figures.episodes}, figures.times
    names = []
    if times.ecg_s:
        names += [] if "vf" in seen else ["VF"]
        # To many readers three fast beats are VT already, so beside a run the criterion is given.
        names += [] if "vt" in seen else [_VT if "ventricular_run" in seen else "VT"]
        names += [] if seen & set(STOPS) else ["pause of 3 s or more"]
        names += [] if "svt" in seen or material.outdated else ["SVT"]
    if figures.af_percent == 0 and (times.ecg_s >= times.intervals_only_s or not names):
        names.append("AF")
    source = "ECG" if times.ecg_s else "beat intervals"
    if names:
        watched = duration(times.ecg_s or times.intervals_only_s)
        text = f"No {listed(names, 'or')} in {watched} of analysed {source}."
        yield Finding("Not found", text, "plain")


def _unassessed(times: Times) -> Iterator[Finding]:
    heart_s = times.ecg_s + times.intervals_only_s
    if not times.analysed_s:
        text = "No readable raw signal in this period, so no episode was looked for."
        yield Finding("Not assessed", text, "notable")
    elif not heart_s:
        text = "There is no ECG, so the heart's rhythm was not assessed."
        yield Finding("Not assessed", text, "plain")
    elif not times.ecg_s:
        text = "Beat intervals alone show no VF, VT, pause or ectopic beat."
        yield Finding("Not assessed", text, "notable")
    elif times.ecg_s < _MOSTLY * times.period_s:
        share = percent(100 * times.ecg_s / times.period_s)
        text = f"ECG was analysed for only {duration(times.ecg_s)}, {share} of the period."
        yield Finding("Incomplete", text, "notable")


def _limits(material: Material, figures: Figures) -> list[str]:
    times, clock, said = figures.times, material.clock, []
    if times.longest_gaps:
        gaps = [f"{duration(g.length_s)} from {clock.show(g.start)}" for g in times.longest_gaps]
        said.append(f"The longest stretches with nothing to analyse: {'; '.join(gaps)}.")
    if is_partial(times) and times.analysed_s:
        said.append(
            "Beats and episodes are counted only in raw signal, which a shirt that saves power "
            "sends mostly when something looks wrong. So the share of analysed time may overstate "
            "a burden, and that of worn time understate it."
        )
    if times.ecg_s and times.intervals_only_s:
        said.append(
            f"{duration(times.intervals_only_s)} had beat intervals only, which show no VF, VT, "
            "pause or ectopic beat."
        )
    if figures.beats and figures.beats.unsure:
        share = percent(100 * figures.beats.unsure / figures.beats.total)
        said.append(
            f"{counted(figures.beats.unsure, 'beat')} ({share}) could not be classified, and may "
            "include ectopic ones."
        )
    if material.outdated:
        said.append(
            "Some ECG was analysed by an earlier engine, which did not look for SVT, ventricular "
            "runs, bigeminy, trigeminy or pacing. Reanalyse it to include them."
        )
    if material.beats_left_out:
        said.append(
            "The period holds too much signal for beat counts, and rates are those of five "
            "minutes. Choose a month or less to get them."
        )
    if times.ecg_s:
        said.append(
            "The machine reads one lead. It does not assess ST segments, QT, conduction or the "
            "function of a pacemaker, and does not tell atrial flutter from AF."
        )
    return said
