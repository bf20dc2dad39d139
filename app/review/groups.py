"""Beats of one shape and one label, which a reviewer can relabel together."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import spans
from app.corrections.correction import SAME_BEAT_S
from app.corrections.record import EDGE_S, Record, covered_by, nearest
from app.devices.assignments import Assignment
from app.review import shapes
from app.review.periods import Period, Source
from app.review.schemas import GroupOut
from app.signals._arrays import BoolArray, FloatArray, IntArray

_LABELS = "VSQ/N"
_EARLY = 0.82
"""An interval under this share of the usual one sets a normal beat apart from its shape's rest."""
_AROUND = 9
_EXAMPLES = 12


@dataclass(frozen=True, eq=False)
class Group:
    assignment: Assignment
    shape: int
    label: str
    early: bool
    beats: IntArray
    """Positions in the period's record."""

    @property
    def id(self) -> str:
        name = "P" if self.label == "/" else "E" if self.early else self.label
        return f"{self.assignment.id}-{self.shape}-{name}"


def of(db: Session, period: Period) -> list[Group]:
    """By label, ectopic first, and then the largest first."""
    record = period.record
    early = (timing(record) < _EARLY) & (record.labels == "N")
    early &= ~spans.inside(record.times_s, covered_by(record.episodes, ["af"], EDGE_S))
    found = [group for source in period.sources for group in _of(db, period, source, early)]
    return sorted(found, key=lambda g: (_LABELS.index(g.label), -len(g.beats), g.id))


def one(db: Session, period: Period, group_id: str) -> Group | None:
    return next((group for group in of(db, period) if group.id == group_id), None)


def shown(groups: list[Group], record: Record) -> list[GroupOut]:
    shares = timing(record)
    kin: dict[tuple[Assignment, int], Counter[str]] = defaultdict(Counter)
    for group in groups:
        kin[group.assignment, group.shape][group.label] += len(group.beats)

    def show(group: Group) -> GroupOut:
        own = shares[group.beats]
        spread = np.unique(np.linspace(0, len(own) - 1, _EXAMPLES).round().astype(int))
        return GroupOut(
            id=group.id,
            device_id=group.assignment.device_id,
            shape=group.shape,
            label=group.label,
            early=group.early,
            count=len(own),
            corrected=int((record.machine_labels[group.beats] != group.label).sum()),
            timing=round(float(np.median(own[own > 0])), 2) if (own > 0).any() else None,
            same_shape=dict(kin[group.assignment, group.shape]) if group.shape else {},
            examples_s=record.times_s[group.beats[spread]].round(4).tolist(),
        )

    return [show(group) for group in groups]


def timing(record: Record) -> FloatArray:
    """The interval before each beat, against those around it."""
    from scipy.ndimage import median_filter

    known = np.flatnonzero(record.rr_s > 0)
    rr_s, shares = record.rr_s[known], np.full(len(record.rr_s), np.nan)
    if known.size:
        # Means of pairs, so that in bigeminy the usual interval is neither the short nor the long.
        shares[known] = rr_s / median_filter((rr_s + np.r_[rr_s[0], rr_s[:-1]]) / 2, _AROUND)
    return shares


def _of(db: Session, period: Period, source: Source, early: BoolArray) -> Iterator[Group]:
    record = period.record
    own = np.flatnonzero(period.sources_of(record.times_s) == period.sources.index(source))
    if not own.size:
        return
    times_s = record.times_s[own]
    found_s, found = shapes.of(db, source.assignment, Span(times_s[0], times_s[-1] + 1))
    shape = np.r_[found, 0][nearest(found_s, times_s, SAME_BEAT_S)]
    keys = shape << 9 | record.labels[own].view(np.uint32) << 1 | early[own]
    order = keys.argsort(kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        first = members[0]
        label = str(record.labels[own[first]])
        yield Group(
            source.assignment, int(shape[first]), label, bool(early[own[first]]), own[members]
        )
