"""One device's signal and episodes, as corrected."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.corrections import spans
from app.devices.assignments import Assignment
from app.observations import reading
from app.observations.schemas import EpisodeMark, EpisodeOut, SignalOut
from app.review import records
from app.review.models import StoredCorrection
from app.sensors.spec import BLOCK_S

_READ_TOGETHER_S = 3600


def signal(db: Session, assignment: Assignment, span: Span) -> SignalOut:
    shown = reading.signal(db, assignment, span)
    whole = Span(shown.start.timestamp(), shown.end.timestamp())
    if len(_corrected(db, assignment, whole)):
        record = records.corrected(db, assignment, whole)
        shown.beats_s = (record.times_s - whole.start_s).round(4).tolist()
        shown.beat_labels = "".join(record.labels.tolist())
        shown.machine_labels = "".join(record.machine_labels.tolist())
        shown.episodes = episodes(db, [assignment], whole)
    return shown


def episodes(db: Session, worn: Sequence[Assignment], span: Span) -> list[EpisodeOut]:
    return reading.episodes(db, worn, span, marks)


def marks(db: Session, assignment: Assignment, span: Span, join_s: float = 0) -> list[EpisodeMark]:
    """As `reading.episode_marks`. Beats are read only around corrections."""
    if not len(corrected := _corrected(db, assignment, span)):
        return reading.episode_marks(db, assignment, span, join_s)
    low, high = span.start_s // BLOCK_S * BLOCK_S, -(-span.end_s // BLOCK_S) * BLOCK_S
    found = reading.episode_marks(db, assignment, Span(low, high))
    # Each zone is wide enough that no episode crosses its edge.
    zones = spans.either(spans.of(found, 1), corrected)
    zones = spans.joined(
        zones[spans.shared_s(zones[:, 0], zones[:, 1], corrected) > 0], _READ_TOGETHER_S
    )
    zones = spans.both(zones, spans.joined([(low, high)]))
    replaced = spans.shared_s([m.start_s for m in found], [m.end_s for m in found], zones) > 0
    versions = [mark.engine_version for mark in found] or [assignment.sensor.version]
    kept = [mark for mark, gone in zip(found, replaced, strict=True) if not gone]
    kept += (
        EpisodeMark(
            kind=e.kind,
            start_s=e.start_s,
            end_s=e.end_s,
            status=e.status,
            engine_version=min(versions),
        )
        for zone in zones.tolist()
        for e in records.corrected(db, assignment, Span(*zone)).episodes
    )
    within = [mark for mark in kept if mark.end_s > span.start_s and mark.start_s < span.end_s]
    return sorted(_thinned(within, join_s) if join_s else within, key=lambda m: (m.start_s, m.kind))


def _corrected(db: Session, assignment: Assignment, span: Span) -> spans.Spans:
    """The time around the span that corrections may affect."""
    query = records.standing([assignment], records.widened(span))
    rows = db.execute(query.with_only_columns(StoredCorrection.start_s, StoredCorrection.end_s))
    pairs = np.array([tuple(row) for row in rows]).reshape(-1, 2)
    return spans.joined(pairs + np.array((-records.MARGIN_S, records.MARGIN_S)))


def _thinned(found: Sequence[EpisodeMark], join_s: float) -> list[EpisodeMark]:
    joined: list[EpisodeMark] = []
    for mark in sorted(found, key=lambda m: (m.kind, m.start_s)):
        if joined and joined[-1].kind == mark.kind and mark.start_s - joined[-1].end_s <= join_s:
            joined[-1].end_s = max(joined[-1].end_s, mark.end_s)
            joined[-1].count += 1
        else:
            joined.append(mark)
    return joined
