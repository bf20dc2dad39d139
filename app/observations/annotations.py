"""Beats, breaths and pieces of episodes, stored a clock minute at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import minutes
from app.runtime.database import as_json, binary_sql, driver
from app.sensors.spec import BLOCK_S, Analysis, Beats
from app.signals._arrays import FloatArray


@dataclass(frozen=True)
class Minute:
    """As in the table `analysed_minutes`."""

    beats: bytes
    labels: str
    breaths: bytes

    @classmethod
    def of(cls, analysis: Analysis) -> "Minute":
        pairs = np.column_stack((analysis.beats.times_s, analysis.beats.nn_ms)).astype("<f4")
        labels = analysis.beats.labels.ljust(len(pairs), "N")
        return cls(pairs.tobytes(), labels, np.asarray(analysis.breaths_s, "<f4").tobytes())


def beats_of(by_start: Mapping[int, Minute]) -> Beats:
    """In Unix seconds."""
    starts = sorted(by_start)
    pairs = [np.frombuffer(by_start[start].beats, "<f4").reshape(-1, 2) for start in starts]
    joined = np.concatenate([np.empty((0, 2)), *pairs])
    times_s = joined[:, 0] + np.repeat(starts, [len(each) for each in pairs])
    return Beats(times_s, joined[:, 1].copy(), "".join(by_start[s].labels for s in starts))


def breaths_of(by_start: Mapping[int, Minute]) -> FloatArray:
    each = (np.frombuffer(by_start[s].breaths, "<f4").astype(float) + s for s in sorted(by_start))
    return np.concatenate([np.empty(0), *each])


def load(db: Session, spans: Sequence[minutes.Range]) -> list[dict[int, Minute]]:
    """For each span, the minutes that overlap it, by start."""
    found: list[dict[int, Minute]] = [{} for _ in spans]
    rows = binary_sql(
        db,
        f"""SELECT r.n, m.* FROM {minutes.RANGES}, LATERAL (
            SELECT start_s, beats, labels, breaths FROM analysed_minutes
            WHERE assignment_id = r.assignment AND start_s > r.low - {BLOCK_S} AND start_s < r.high
            OFFSET 0) m""",
        ranges=minutes.ranges(spans),
    )
    for row in rows:
        found[row.n][row.start_s] = Minute(row.beats, row.labels, row.breaths)
    return found


def save(db: Session, analysed: Iterable[tuple[Assignment, int, Analysis]]) -> None:
    rows = []
    for assignment, start_s, analysis in analysed:
        minute = Minute.of(analysis)
        pieces = [(str(e.kind), round(e.start_s, 2), round(e.end_s, 2)) for e in analysis.episodes]
        episodes = (
            as_json([(kind, float(a), float(b)) for kind, a, b in pieces]) if pieces else None
        )
        rows.append((assignment.id, start_s, minute.beats, minute.labels, minute.breaths, episodes))
    with driver(db).cursor() as cursor:
        cursor.executemany(
            """INSERT INTO analysed_minutes
                (assignment_id, start_s, beats, labels, breaths, episodes)
            VALUES (%s, %s, %b, %s, %b, %s::jsonb) ON CONFLICT (assignment_id, start_s)
            DO UPDATE SET (beats, labels, breaths, episodes) =
                (excluded.beats, excluded.labels, excluded.breaths, excluded.episodes)""",
            rows,
        )
