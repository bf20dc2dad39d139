"""Counts each moment once, where several devices recorded it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.corrections import spans
from app.corrections.record import EDGE_S, Episode, Record, in_order
from app.corrections.spans import Spans

_LEAST_TAKEN_S = 10.0
"""A shorter fault is not worth two changes of device, each of which loses an interval."""
_REFRACTORY_S = 0.2
_SLIVER_S = 1.0


def shares(ranked: Sequence[Record]) -> list[Spans]:
    """The time that each record counts for: the best one's that could be read, if any could."""
    counted: list[Spans] = []
    held = taken = spans.NONE
    for record in ranked:
        rescued = spans.both(spans.less(record.analysed, taken), held)
        rescued = rescued[np.diff(rescued)[:, 0] >= _LEAST_TAKEN_S]
        counted = [spans.less(earlier, rescued) for earlier in counted]
        counted.append(spans.either(spans.less(record.held, held), rescued))
        taken = spans.either(taken, spans.both(record.analysed, counted[-1]))
        held = spans.either(held, record.held)
    return counted


def merge(ranked: Sequence[Record], counted: Sequence[Spans]) -> Record:
    """One record, with each one's beats and episodes outside the time that others count for."""
    if len(ranked) <= 1:
        return ranked[0] if ranked else Record.of([], "", [], [], [])
    parts, episodes = [], []
    for n, record in enumerate(ranked):
        others = spans.either(*counted[:n], *counted[n + 1 :])
        foreign = spans.shared_s(
            record.times_s - np.nan_to_num(record.rr_s), record.times_s, others
        )
        rr_s, nn_ms = (np.where(foreign > 0, np.nan, c) for c in (record.rr_s, record.nn_ms))
        own = ~spans.inside(record.times_s, others)
        parts.append(replace(record, rr_s=rr_s, nn_ms=nn_ms).only(own))
        episodes += _outside(record.episodes, others)
    whole = Record(
        np.concatenate([part.times_s for part in parts]),
        np.concatenate([part.labels for part in parts]),
        np.concatenate([part.machine_labels for part in parts]),
        np.concatenate([part.rr_s for part in parts]),
        np.concatenate([part.nn_ms for part in parts]),
        _rejoined(episodes),
        spans.either(*counted),
        spans.either(*(spans.both(r.analysed, c) for r, c in zip(ranked, counted, strict=True))),
    )
    order = whole.times_s.argsort(kind="stable")
    origin = np.repeat(np.arange(len(parts)), [len(part.times_s) for part in parts])[order]
    # Two devices may put one beat on either side of the change from one to the other.
    twice = np.diff(origin, prepend=-1).astype(bool)
    twice &= np.diff(whole.times_s[order], prepend=-np.inf) < _REFRACTORY_S
    return whole.only(order[~twice])


def _outside(episodes: Sequence[Episode], others: Spans) -> list[Episode]:
    shared_s = spans.shared_s([e.start_s for e in episodes], [e.end_s for e in episodes], others)
    kept = []
    for episode, lost_s in zip(episodes, shared_s, strict=True):
        if lost_s <= EDGE_S:
            kept.append(episode)
            continue
        rest = spans.less(spans.of([episode]), others).tolist()
        kept += [replace(episode, start_s=a, end_s=b) for a, b in rest if b - a >= _SLIVER_S]
    return kept


def _rejoined(episodes: Sequence[Episode]) -> list[Episode]:
    """An episode that goes on across a change of device is one, and the first device's."""
    whole: list[Episode] = []
    for e in sorted(episodes, key=lambda e: (e.kind, e.start_s)):
        last = whole[-1] if whole else e
        if last.kind == e.kind and last.source != e.source and e.start_s <= last.end_s + EDGE_S:
            whole[-1] = replace(last, end_s=max(last.end_s, e.end_s))
        else:
            whole.append(e)
    return in_order(whole)
