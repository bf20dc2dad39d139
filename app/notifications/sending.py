"""The notifier: a thread that escalates, and gives each due message a sender of its own.

It looks every second unasked, so neither the broker nor the worker's other duties can hold it up.
A message is marked sent only after it was accepted, so none is lost.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from sqlalchemy.orm import Session

from app.notifications import addresses, mail, outbox, service
from app.notifications.delivery import Attempt
from app.runtime import database

SENDERS_FOR_A_SERVER = 4
_SENDERS = 64
"""High alarms have this many, and so have the rest: neither can take the other's."""
_LOOK_EVERY_S = 1.0
_RENEW_EVERY_S = outbox.LEASE.total_seconds() / 3
_LONGEST_ATTEMPT_S = 180
"""A limit on each read does not stop a server that answers a byte at a time."""
_TRIES_TO_RECORD = 10

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Line:
    """Messages that wait for the same senders."""

    server: str
    high: bool


class _Notifier:
    def __init__(self) -> None:
        self.wanted = threading.Event()
        self._busy: dict[threading.Thread, _Line] = {}
        self.worked_at = self._escalated_at = -math.inf
        threading.Thread(target=self._run, name="notifier", daemon=True).start()

    def _run(self) -> None:
        while True:
            self.wanted.clear()
            if all([_guarded(self._escalate), _guarded(self._dispatch)]):
                self.worked_at = time.monotonic()
            self.wanted.wait(_LOOK_EVERY_S)

    def _escalate(self) -> None:
        if time.monotonic() - self._escalated_at >= _LOOK_EVERY_S / 2:
            with database.transaction() as db:
                service.escalate_due(db)
            self._escalated_at = time.monotonic()

    def _dispatch(self) -> None:
        with database.transaction() as db:
            waiting = outbox.due(db, SENDERS_FOR_A_SERVER)
            mail_server = mail.server(db) if waiting else None
        for message_id, priority, address in waiting:
            line = _Line(addresses.server(address or "", mail_server), priority == "high")
            if not self._has_room(line):
                continue
            with database.transaction() as db:
                attempt = outbox.claim(db, message_id, mail_server)
            if attempt is None:
                continue
            sender = threading.Thread(target=self._send, args=(attempt,), daemon=True)
            self._busy[sender] = line
            sender.start()

    def _has_room(self, line: _Line) -> bool:
        alike = [each for each in self._busy.copy().values() if each.high == line.high]
        # However many servers hang, one that has no high message under way gets this one.
        if line.high and line not in alike:
            return True
        return alike.count(line) < SENDERS_FOR_A_SERVER and len(alike) < _SENDERS

    def _send(self, attempt: Attempt) -> None:
        try:
            _see_through(attempt)
        finally:
            del self._busy[threading.current_thread()]
            self.wanted.set()


def _see_through(attempt: Attempt) -> None:
    def write(change: Callable[[Session, Attempt], None]) -> None:
        with database.transaction() as db:
            change(db, attempt)

    talking = threading.Thread(target=attempt.run, daemon=True)
    talking.start()
    deadline = time.monotonic() + _LONGEST_ATTEMPT_S
    talking.join(_RENEW_EVERY_S)
    while talking.is_alive() and time.monotonic() < deadline:
        _guarded(lambda: write(outbox.renew))
        talking.join(_RENEW_EVERY_S)
    for _ in range(_TRIES_TO_RECORD):
        if _guarded(lambda: write(outbox.record)):
            return
        time.sleep(_LOOK_EVERY_S)


def _guarded(work: Callable[[], None]) -> bool:
    """Whether it ran to its end. The notifier outlives any fault, and the messages stay due."""
    try:
        work()
    except database.UNAVAILABLE as error:
        _log.warning("the database failed (%s); notifications wait", type(error).__name__)
    except Exception:
        _log.exception("the notifier failed, and will try again")
    else:
        return True
    return False


_notifier = cache(_Notifier)


def send_due() -> None:
    """Starts this process's notifier, or has it look now. Returns at once."""
    _notifier().wanted.set()


def is_working() -> bool:
    """Whether this process's notifier has lately finished a round with no fault."""
    return time.monotonic() - _notifier().worked_at < 3 * _LOOK_EVERY_S
