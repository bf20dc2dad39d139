"""Signal that disagrees with what is stored. Both versions are kept, and one is analysed and shown.

The stored version stays, but for two cases: it came from a fast clock that has since been
corrected, or the newcomer shows an arrest.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import annotations, minutes
from app.observations.minutes import Piece, Signal
from app.protocol.frames import MISSING
from app.runtime.database import binary_sql, driver, sql
from app.sensors.spec import BLOCK_S, SHORT_S

IsGrave = Callable[[Assignment, Mapping[str, float]], bool]
"""Whether a 10 s window with these measurements matches a high alarm of the patient's."""

_NEWEST_PIECES = 3000
"""No more are read at once: a frozen clock piles them on one minute without end."""


@dataclass
class Dispute:
    """What one assignment's frames disagreed on."""

    assignment: Assignment
    refused: list[Piece] = field(default_factory=list)
    displaced: list[Piece] = field(default_factory=list)
    samples: Counter[tuple[int, int]] = field(default_factory=Counter)
    """By minute and input."""

    def refuse(self, piece: Piece, clashes: int) -> None:
        self.refused.append(piece)
        self.samples[piece.start_s, piece.input] += clashes

    def withdraw_ahead(self, signal: Signal, newcomer: Piece) -> None:
        """Takes out what a fast clock dated to the newcomer's time or later."""
        from_s, _ = signal.seconds(newcomer)
        for (start_s, index), minute in signal.minutes.items():
            if not minute.ahead or start_s < newcomer.start_s:
                continue
            minute.ahead = False
            offset = max(0, round((from_s - start_s) * self.assignment.inputs[index].rate_hz))
            if offset < minute.filled:
                self.displaced.append(taken := signal.take_from(start_s, index, offset))
                self.samples[start_s, index] += int(np.count_nonzero(taken.counts != MISSING))


def settle(db: Session, dispute: Dispute, is_grave: IsGrave) -> list[Piece]:
    """Keeps and records it, once the signal is saved. Gives the pieces that replaced others."""
    worn = dispute.assignment
    _keep(db, worn, dispute.refused, displaced=False)
    _keep(db, worn, dispute.displaced, displaced=True)
    driver(db).cursor().executemany(
        """INSERT INTO disagreements AS d (assignment_id, start_s, input, samples, last_at)
        VALUES (%s, %s, %s, %s, now()) ON CONFLICT (assignment_id, start_s, input)
        DO UPDATE SET samples = d.samples + excluded.samples, last_at = now()""",
        [(worn.id, *key, count) for key, count in dispute.samples.items()],
    )
    if not dispute.refused:
        return []
    starts = [piece.start_s for piece in dispute.refused]
    span = minutes.with_margins(worn, min(starts), max(starts))
    (signal,) = minutes.load(db, [span])
    rivals = _load(db, span, with_displaced=False)
    gave_way = list(_overlay(signal, list(rivals.values())))
    if not _shows_arrest(db, signal, dispute.refused, is_grave):
        return []
    minutes.save(db, [signal])
    sql(db, "DELETE FROM disputed_pieces WHERE id = ANY(%(ids)s)", ids=list(rivals))
    _keep(db, worn, gave_way, displaced=True)
    return list(rivals.values())


def other_version(db: Session, span: minutes.Range) -> Signal:
    """Only the samples that were kept aside; the latest, where there are several."""
    signal = Signal(span[0])
    for piece in _load(db, span, with_displaced=True).values():
        signal.add(piece, replace=True)
    return signal


def _overlay(signal: Signal, pieces: Sequence[Piece]) -> Iterator[Piece]:
    """Lays the pieces over the signal, and yields what they cover."""
    for piece in pieces:
        if signal.clashes(piece):
            yield replace(piece, counts=signal.under(piece).copy())
        signal.add(piece, replace=True)


def _shows_arrest(db: Session, signal: Signal, new: Sequence[Piece], is_grave: IsGrave) -> bool:
    worn = signal.assignment
    for start_s in sorted({piece.start_s for piece in new}):
        spans = [signal.seconds(piece) for piece in new if piece.start_s == start_s]
        (memory,) = annotations.memories(db, [(worn, start_s, start_s)])
        for window in worn.sensor.analyse(signal.block(start_s, memory)).windows:
            at_s = start_s + window.start_s
            is_disputed = any(low < at_s + SHORT_S and at_s < high for low, high in spans)
            if is_disputed and is_grave(worn, window.values):
                return True
    return False


def _keep(db: Session, worn: Assignment, pieces: Sequence[Piece], *, displaced: bool) -> None:
    if pieces:
        driver(db).cursor().executemany(
            """INSERT INTO disputed_pieces (assignment_id, start_s, input, displaced, piece)
            VALUES (%s, %s, %s, %s, %b)""",
            [(worn.id, each.start_s, each.input, displaced, each.packed()) for each in pieces],
        )


def _load(db: Session, span: minutes.Range, *, with_displaced: bool) -> dict[int, Piece]:
    """By id, oldest first."""
    worn, low_s, high_s = span
    rows = binary_sql(
        db,
        f"""SELECT id, start_s, input, piece FROM disputed_pieces
        WHERE assignment_id = %(id)s AND start_s > %(low)s AND start_s < %(high)s
        AND (%(all)s OR NOT displaced) ORDER BY id DESC LIMIT {_NEWEST_PIECES}""",
        id=worn.id,
        low=low_s - BLOCK_S,
        high=high_s,
        all=with_displaced,
    )
    return {
        row.id: Piece(row.start_s, row.input, offset, counts)
        for row in reversed(rows)
        for offset, counts in minutes.unpack(row.piece, len(worn.inputs[row.input].channels))
    }
