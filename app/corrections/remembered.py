"""The last few long records as corrected, so that a page's requests work each out only once."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from app.corrections import applying
from app.corrections.correction import Correction
from app.corrections.record import Record

_KEPT = 4
_BEATS = range(10_000, 500_000)
"""Fewer are corrected in a moment, and more would hold too much memory."""


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    record: Record | None = None


def apply(machine: Record, corrections: Sequence[Correction], source: int) -> Record:
    """As `applying.apply`, whose result is then shared and must not be changed.

    The key is a digest of all that goes in, so no result can be out of date.
    """
    if not corrections or len(machine.times_s) not in _BEATS:
        return applying.apply(machine, corrections, source)
    slot = _slot(_digest(machine, corrections, source))
    with slot.lock:
        slot.record = slot.record or applying.apply(machine, corrections, source)
        return slot.record


@lru_cache(_KEPT)
def _slot(_key: bytes) -> _Slot:
    return _Slot()


def _digest(machine: Record, corrections: Sequence[Correction], source: int) -> bytes:
    digest = hashlib.sha256(str(source).encode())
    for value in (value for each in (machine, *corrections) for value in vars(each).values()):
        content = value.tobytes() if hasattr(value, "tobytes") else repr(value).encode()
        digest.update(len(content).to_bytes(8) + content)
    return digest.digest()
