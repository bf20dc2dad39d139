"""Brings the machine's episodes into line with corrected beats and with people's decisions."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from app.corrections import spans
from app.corrections._beats import ABSENT, Edited
from app.corrections.correction import Correction
from app.corrections.record import (
    ARTEFACT,
    ASYSTOLE_S,
    EDGE_S,
    PAUSE_S,
    STOPS,
    Episode,
    Record,
    Status,
    between,
    covered_by,
    intervals,
    unbroken,
)
from app.corrections.spans import Spans
from app.signals._arrays import BoolArray, FloatArray

_FAMILIES: dict[tuple[str, ...], str | None] = {
    ("vt", "ventricular_run"): "V",
    ("bigeminy",): None,
    ("trigeminy",): None,
    ("svt",): "S",
    ("paced",): "/",
    ("bradycardia",): ABSENT,
    ("tachycardia",): "V",
}
"""Kinds that are patterns of beats, with the label whose change can alter them; None for any."""
_LEAST_REST_S = {"af": 30.0, "asystole": ASYSTOLE_S}
"""What is left of an episode after a part was rejected must last this long; PAUSE_S for others."""


def follow(
    machine: Record, beats: Edited, corrections: Sequence[Correction], analysed: Spans
) -> list[Episode]:
    """Away from changed beats the machine's episodes stand, as it also saw the waveform."""
    marked = spans.of(each for each in corrections if each.action == "mark_artefact")
    episodes = list(machine.episodes)
    if beats.changed(ABSENT).any():
        episodes = _with_stops(machine, beats, analysed)
    if beats.changed().any():
        episodes = _with_patterns(episodes, beats, analysed)
    for each in corrections:
        episodes = _decided(episodes, each, beats)
    episodes = _without(episodes, marked, None)
    return episodes + [Episode(ARTEFACT, a, b, "added") for a, b in marked.tolist()]


def _with_stops(machine: Record, beats: Edited, analysed: Spans) -> list[Episode]:
    """An added beat splits a pause, and a deleted one may leave one."""
    present, moved = beats.labels != ABSENT, beats.changed(ABSENT)
    times_s, deleted_s = beats.times_s[present], beats.times_s[moved & ~present]
    unknown = np.column_stack((machine.times_s[:-1], machine.times_s[1:]))
    known = spans.less(analysed, spans.joined(unknown[np.isnan(machine.rr_s[1:])]))
    long = np.flatnonzero(unbroken(times_s, machine.episodes, known) >= PAUSE_S)
    opened = np.column_stack((times_s[long - 1], times_s[long]))
    opened = opened[np.diff(deleted_s.searchsorted(opened))[:, 0] > 0]
    added = spans.joined(beats.times_s[moved & present, None] + (-1e-3, 1e-3))
    stops = [e for e in machine.episodes if e.kind in STOPS]
    touched = {*_overlapping(stops, spans.either(opened, added))}
    rest = spans.less(spans.either(spans.of(touched), opened), added)
    return [e for e in machine.episodes if e not in touched] + [
        Episode("asystole" if b - a >= ASYSTOLE_S else "pause", a, b)
        for a, b in rest.tolist()
        if b - a >= PAUSE_S - EDGE_S
    ]


def _with_patterns(episodes: list[Episode], beats: Edited, analysed: Spans) -> list[Episode]:
    # Imported on first use, so that a gateway loads the engine only once a beat is corrected.
    from app.corrections import _rules

    present = beats.labels != ABSENT
    times_s = beats.times_s[present]
    ruled = _rules.episodes(times_s, beats.labels[present], intervals(times_s, episodes, analysed))
    for kinds, label in _FAMILIES.items():
        changed = _around(beats.times_s[_relevant(beats, label)])
        old, new = ([e for e in each if e.kind in kinds] for each in (episodes, ruled))
        stale = _overlapping(old, changed)
        fresh = _overlapping(new, spans.either(changed, spans.of(stale)))
        dropped = {*stale, *_overlapping(old, spans.of(fresh))}
        episodes = [e for e in episodes if e not in dropped] + fresh
    return episodes


def _decided(episodes: list[Episode], decision: Correction, beats: Edited) -> list[Episode]:
    own = spans.of([decision])
    if (kind := decision.denies) and not _is_outdated(decision, kind, beats):
        episodes = _without(episodes, own, kind)
    if (kind := decision.asserts) and not _is_outdated(decision, kind, beats):
        family = next((kinds for kinds in (*_FAMILIES, STOPS) if kind in kinds), (kind,))
        same = _overlapping([e for e in episodes if e.kind in family], own)
        status: Status = "confirmed" if decision.action == "confirm_episode" else "added"
        whole = spans.either(own, covered_by(same, [kind]))
        episodes = [e for e in episodes if e not in same] + _without(
            [e for e in same if e.kind != kind], whole, None
        )
        episodes.append(Episode(kind, float(whole[0, 0]), float(whole[-1, 1]), status))
    return episodes


def _is_outdated(decision: Correction, kind: str, beats: Edited) -> bool:
    """Whether beats that make this kind of episode were corrected after the decision."""
    own = between(beats.times_s, decision)
    later = beats.changed_by[own] > decision.number
    if kind in STOPS:
        return bool((later & (beats.machine_labels[own] == ABSENT)).any())
    return kind in ("vt", "ventricular_run", "svt", "bigeminy", "trigeminy") and bool(later.any())


def _without(episodes: list[Episode], removed: Spans, kind: str | None) -> list[Episode]:
    """Cuts this time out of the episodes of one kind, or of every kind."""
    hit = _overlapping([e for e in episodes if kind in (None, e.kind)], removed)
    if not hit:
        return episodes
    gone = set(hit)
    return [e for e in episodes if e not in gone] + [
        replace(e, start_s=a, end_s=b)
        for e in hit
        for a, b in spans.less(spans.of([e]), removed).tolist()
        if b - a >= _LEAST_REST_S.get(e.kind, PAUSE_S)
    ]


def _relevant(beats: Edited, label: str | None) -> BoolArray:
    return beats.changed(label) | beats.changed(ABSENT)


def _around(times_s: FloatArray) -> Spans:
    return spans.joined(times_s[:, None] + (-2 * EDGE_S, 2 * EDGE_S))


def _overlapping(episodes: Iterable[Episode], others: Spans) -> list[Episode]:
    listed = list(episodes)
    shared_s = spans.shared_s([e.start_s for e in listed], [e.end_s for e in listed], others)
    return [e for e, seconds in zip(listed, shared_s.tolist(), strict=True) if seconds > 1e-4]
