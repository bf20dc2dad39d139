"""What the bridge has received and the gateway has not yet answered for, in an SQLite file.

Rows become frames only as they leave. So a corrected clock mends the backlog, and a backlog goes in
long frames, which pack better.
"""

import logging
import sqlite3
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from app.bridge.errors import BridgeError
from app.protocol import frames
from app.protocol.codec import Samples
from app.protocol.frames import FrameError, Intervals, Status, Waveform

_log = logging.getLogger(__name__)

_FRAME_S = 60
_MOST_ROWS = 5000
_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS pieces (
        id INTEGER PRIMARY KEY AUTOINCREMENT, start_us INTEGER NOT NULL, end_us INTEGER NOT NULL,
        kind INTEGER NOT NULL, data BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS pieces_by_start ON pieces (start_us);
    -- Pieces up to `dated_id` come from earlier runs that had checked their clock.
    CREATE TABLE IF NOT EXISTS clock (checked INTEGER NOT NULL, dated_id INTEGER NOT NULL);
    INSERT INTO clock SELECT 0, 0 WHERE NOT EXISTS (SELECT 1 FROM clock);
    UPDATE clock SET checked = 0, dated_id = (SELECT coalesce(max(id), 0) FROM pieces)
        WHERE checked;
"""


class _Kind(IntEnum):
    """The numbers are stored."""

    ECG = 0
    BEATS = 1
    NO_CONTACT = 2
    STATUS = 3


@dataclass(frozen=True)
class _Piece:
    start_us: int
    end_us: int
    kind: int
    data: bytes


@dataclass(frozen=True)
class Batch:
    ids: list[int]
    frames: list[bytes]


class Outbox:
    """Not for two threads at once. If its disk fails, it goes on in memory and sets `fault`."""

    def __init__(self, path: Path, rate_hz: float) -> None:
        self.fault: str | None = None
        self._rate_hz = rate_hz
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.touch(mode=0o600)
            self._db = _open(path)
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise BridgeError(
                    f"another bridge is relaying this device: it holds {path}"
                ) from None
            self._db = _open(":memory:")
            self._note_fault(f"{path}: {error}")

    def add_ecg(self, start_us: int, counts: Samples) -> None:
        end_us = start_us + round(len(counts) / self._rate_hz * 1e6)
        self._add(_Piece(start_us, end_us, _Kind.ECG, counts.astype("<i2").tobytes()))

    def add_intervals(self, intervals: Intervals) -> None:
        kind = _Kind.BEATS if intervals.contact else _Kind.NO_CONTACT
        data = np.array(intervals.lengths_us, "<u4").tobytes()
        self._add(_Piece(intervals.start_us, intervals.end_us, kind, data))

    def add_status(self, status: Status) -> None:
        at_us = status.time * 1_000_000
        self._add(_Piece(at_us, at_us, _Kind.STATUS, frames.encode(status)))

    def oldest_s(self) -> float | None:
        (start_us,) = self._db.execute("SELECT min(start_us) FROM pieces").fetchone()
        return None if start_us is None else start_us / 1e6

    def batch(self, max_bytes: int, since_s: float = -1e12) -> Batch:
        """The oldest pieces from `since_s` on, until they pass `max_bytes` uncompressed."""
        rows = self._db.execute(
            "SELECT id, start_us, end_us, kind, data FROM pieces WHERE start_us >= ? "
            "ORDER BY start_us LIMIT ?",
            (round(since_s * 1e6), _MOST_ROWS),
        )
        ids, pieces, size = [], [], 0
        for row_id, *fields in rows:
            ids.append(row_id)
            pieces.append(_Piece(*fields))
            if (size := size + len(pieces[-1].data)) >= max_bytes:
                break
        rows.close()
        encoded = []
        for piece in _joined(pieces):
            try:
                encoded += self._encode(piece)
            except FrameError as error:  # It must not hold up the rest, run after run.
                _log.warning("Some signal cannot be sent, and is dropped: %s", error)
        return Batch(ids, encoded)

    def settle(self, batch: Batch) -> None:
        """The gateway has answered for everything in the batch."""
        self._write("DELETE FROM pieces WHERE id = ?", [(row_id,) for row_id in batch.ids])

    def redate(self, step_s: int) -> None:
        """The clock has been checked, and was this far behind since it was last checked."""
        if step_s:
            self._write(
                "UPDATE pieces SET start_us = start_us + :us, end_us = end_us + :us "
                "WHERE id > (SELECT dated_id FROM clock)",
                [{"us": step_s * 1_000_000}],
            )
        self._write("UPDATE clock SET checked = 1", [()])

    def close(self) -> None:
        self._db.close()

    def _add(self, piece: _Piece) -> None:
        self._write(
            "INSERT INTO pieces (start_us, end_us, kind, data) "
            "VALUES (:start_us, :end_us, :kind, :data)",
            [vars(piece)],
        )

    def _write(self, statement: str, rows: Sequence[Any]) -> None:
        try:
            with self._db:
                self._db.executemany(statement, rows)
        except sqlite3.OperationalError as error:
            if self.fault:
                raise
            # A full disk must not stop the watching. What the file holds is sent again one day.
            on_disk, self._db = self._db, sqlite3.connect(":memory:", check_same_thread=False)
            on_disk.backup(self._db)
            on_disk.close()
            self._note_fault(str(error))
            self._write(statement, rows)

    def _note_fault(self, cause: str) -> None:
        self.fault = f"unsent signal is kept in memory only ({cause})"
        _log.warning("The disk cannot be written, so %s.", self.fault)

    def _encode(self, piece: _Piece) -> list[bytes]:
        time, offset_us = divmod(piece.start_us, 1_000_000)
        if piece.kind == _Kind.ECG:
            counts = np.frombuffer(piece.data, "<i2").astype(np.int16)[None]
            return frames.cut(Waveform(time, offset_us, 0, False, counts), self._rate_hz, _FRAME_S)
        if piece.kind == _Kind.STATUS:
            status = frames.decode(piece.data)
            assert isinstance(status, Status)
            return [frames.encode(replace(status, time=time))]
        lengths_us = tuple(length for (length,) in struct.iter_unpack("<I", piece.data))
        return [frames.encode(Intervals(piece.start_us, lengths_us, piece.kind == _Kind.BEATS))]


def _open(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=0, check_same_thread=False)
    try:
        db.executescript(_SCHEMA)
    except sqlite3.Error:
        db.close()
        raise
    return db


def _joined(pieces: list[_Piece]) -> Iterator[_Piece]:
    """Pieces of one kind that meet become one, of about a minute at most."""
    run: _Piece | None = None
    for piece in sorted(pieces, key=lambda each: each.kind):
        if (
            run
            and run.kind == piece.kind != _Kind.STATUS
            and abs(piece.start_us - run.end_us) <= 2
            and piece.end_us - run.start_us <= _FRAME_S * 1_000_000
        ):
            run = replace(run, end_us=piece.end_us, data=run.data + piece.data)
            continue
        if run:
            yield run
        run = piece
    if run:
        yield run
