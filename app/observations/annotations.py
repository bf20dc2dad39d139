"""Beats, breaths and pieces of episodes, stored a clock minute at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import minutes
from app.runtime.database import as_json, binary_sql, sql
from app.sensors.spec import BLOCK_S, Analysis, Beats
from app.signals._arrays import FloatArray

_BEAT_BYTES = 8
_SAME_BEAT_S = 0.1


@dataclass(frozen=True)
class Minute:
    """As in the table `analysed_minutes`."""

    beats: bytes
    labels: str
    breaths: bytes
    episodes: Sequence[tuple[str, float, float]]
    memory: bytes | None
    engine_version: int

    @classmethod
    def of(cls, analysis: Analysis, engine_version: int) -> "Minute":
        pairs = np.column_stack((analysis.beats.times_s, analysis.beats.nn_ms)).astype("<f4")
        return cls(
            pairs.tobytes(),
            analysis.beats.labels.ljust(len(pairs), "N"),
            np.asarray(analysis.breaths_s, "<f4").tobytes(),
            [
                (str(e.kind), float(round(e.start_s, 2)), float(round(e.end_s, 2)))
                for e in analysis.episodes
            ],
            analysis.memory,
            engine_version,
        )

    def after(self, earlier: "Minute | None", from_s: int) -> "Minute":
        """This from `from_s` on, and before that what an earlier pass found."""
        earlier = earlier or Minute(b"", "", b"", (), None, self.engine_version)
        old_s, new_s = (np.frombuffer(m.beats, "<f4")[::2] for m in (earlier, self))
        kept = int(old_s.searchsorted(from_s))
        # Two passes may put one beat on either side of the seam.
        seam_s = max(from_s, old_s[kept - 1] + _SAME_BEAT_S) if kept else from_s
        first = int(new_s.searchsorted(seam_s))
        old_breaths, new_breaths = (np.frombuffer(m.breaths, "<f4") for m in (earlier, self))
        return Minute(
            earlier.beats[: kept * _BEAT_BYTES] + self.beats[first * _BEAT_BYTES :],
            earlier.labels[:kept] + self.labels[first:],
            old_breaths[old_breaths < from_s].tobytes()
            + new_breaths[new_breaths >= from_s].tobytes(),
            [(kind, a, min(b, from_s)) for kind, a, b in earlier.episodes if a < from_s]
            + [(kind, max(a, from_s), b) for kind, a, b in self.episodes if b > from_s],
            self.memory,
            self.engine_version,
        )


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
            SELECT start_s, beats, labels, breaths, episodes, memory, engine_version
            FROM analysed_minutes
            WHERE assignment_id = r.assignment AND start_s > r.low - {BLOCK_S} AND start_s < r.high
            OFFSET 0) m""",
        ranges=minutes.ranges(spans),
    )
    for row in rows:
        found[row.n][row.start_s] = Minute(
            row.beats, row.labels, row.breaths, row.episodes or (), row.memory, row.engine_version
        )
    return found


def memories(db: Session, spans: Sequence[minutes.Range]) -> list[bytes | None]:
    """For each span, the memory of the latest minute before it, however long ago."""
    rows = binary_sql(
        db,
        f"""SELECT (SELECT memory FROM analysed_minutes WHERE assignment_id = r.assignment
            AND start_s < r.low ORDER BY start_s DESC LIMIT 1) AS memory
        FROM {minutes.RANGES} ORDER BY r.n""",
        ranges=minutes.ranges(spans),
    )
    return [row.memory for row in rows]


def save(db: Session, analysed: Iterable[tuple[Assignment, int, Minute]]) -> None:
    rows = [
        (
            *(assignment.id, start_s, m.beats.hex(), m.labels, m.breaths.hex()),
            *(m.episodes or None, m.memory.hex() if m.memory else None, m.engine_version),
        )
        for assignment, start_s, m in analysed
    ]
    sql(
        db,
        """INSERT INTO analysed_minutes
            (assignment_id, start_s, beats, labels, breaths, episodes, memory, engine_version)
        SELECT (r->0)::bigint, (r->1)::bigint, decode(r->>2, 'hex'), r->>3, decode(r->>4, 'hex'),
            nullif(r->5, 'null'), decode(r->>6, 'hex'), (r->7)::smallint
        FROM jsonb_array_elements(%(rows)s::jsonb) r ON CONFLICT (assignment_id, start_s)
        DO UPDATE SET (beats, labels, breaths, episodes, memory, engine_version) =
            (excluded.beats, excluded.labels, excluded.breaths, excluded.episodes,
             excluded.memory, excluded.engine_version)""",
        rows=as_json(rows),
    )
