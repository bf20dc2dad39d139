"""A connection to Postgres on which every wait has a limit, at both ends.

Postgres ends a transaction whose process has gone quiet, which frees its locks. This end gives up
on a server that has gone quiet. Each end can tell slow from dead: a living process touches its open
transactions, and asks over a second connection whether its statement is still running.
"""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, Literal, Self, TypeVar
from weakref import WeakSet

import psycopg
from psycopg import errors, generators, pq
from psycopg.abc import PQGen

from app.runtime.settings import settings

T = TypeVar("T")

Patience = Literal["brief", "ordinary", "long"]
"""Brief is for what a device or a probe waits on; long for uploads, migrations and backups."""

_LOCK_S = 30
_ORDINARY_S = 300
_LONG_S = 24 * 3600
_LAST_CHANCE_S = 0.5
"""For an answer that was sent just as the server was asked about its statement."""
_FAIL_FAST_S = 1.0

_open: WeakSet["Connection"] = WeakSet()
_open_lock = threading.Lock()


class Silent(psycopg.OperationalError):
    def __init__(self) -> None:
        super().__init__("the server is not answering")


class CannotStore(psycopg.OperationalError):
    """The database answers, but takes no writes."""

    reason = ""


class ReadOnly(CannotStore):
    reason = "the database is read-only"


class DiskFull(CannotStore):
    reason = "the database's disk is full"


class Lately:
    """When this process last met each fault, by the monotonic clock."""

    silent_at = disk_full_at = float("-inf")


def fail_fast() -> None:
    """Just after one wait for the server ran out, those queued behind it do not wait as well."""
    if time.monotonic() - Lately.silent_at < _FAIL_FAST_S:
        raise Silent


class Connection(psycopg.Connection[Any]):
    used = False
    spent = False
    """It must not go back to the pool."""
    _pooled = False
    _own_settings: frozenset[str] = frozenset()
    _another: Callable[[], "Connection"]
    _backend_pid = 0
    _statement_s = 0.0
    """How long a statement may go without a word while the server is still working on it."""
    _keep_until = _heard_at = 0.0

    @classmethod
    def open(cls, *arguments: Any, **given: Any) -> Self:
        """Whatever the URL gives outranks the defaults here."""
        wait_s, hung_s = settings().database_wait_s, settings().hung_after_s
        defaults: dict[str, Any] = {"application_name": "heartloom", "client_encoding": "utf8"}
        if "PGCONNECT_TIMEOUT" not in os.environ:
            defaults["connect_timeout"] = max(2, round(wait_s))
        connect = partial(cls.connect, *arguments, **defaults | given)
        try:
            self = connect()
        except errors.ConnectionTimeout:
            Lately.silent_at = time.monotonic()
            raise
        self._another = partial(connect, autocommit=True, connect_timeout=max(2, round(wait_s)))
        try:
            self._meet_server(hung_s)
        except BaseException:
            self.close()
            raise
        with _open_lock:
            _open.add(self)
            _start_keeping_alive()
        return self

    def _meet_server(self, hung_s: float) -> None:
        ((self._backend_pid, own),) = self.execute(
            "SELECT pg_backend_pid(), ARRAY(SELECT name FROM pg_settings WHERE source = 'client')"
        )
        self._own_settings = frozenset(own)
        # A pooler such as PgBouncer makes up the process id that it gives at the start. It may run
        # each transaction on another backend, which would not know our prepared statements.
        self._pooled = self._backend_pid != self.info.backend_pid
        if self._pooled:
            self.prepare_threshold = None
        else:
            tcp = {"tcp_keepalives_idle": 30, "tcp_user_timeout": round(1000 * hung_s)}
            self.execute(self._set("SESSION", tcp), prepare=False)
        self.commit()

    def begin(self, patience: Patience = "ordinary", *, snapshot: bool = False) -> None:
        """Starts a transaction and sets its limits, which also shows that the server is there.

        They are set each time, as a pooler refuses start-up options and keeps no session.
        With `snapshot` the transaction only reads, and sees one moment.
        """
        if snapshot:
            self.rollback()
        long = patience == "long"
        brief_s = 1.5 * settings().database_wait_s
        statement_s = _LONG_S if long else brief_s if patience == "brief" else _ORDINARY_S
        limits_s = {
            "statement_timeout": statement_s,
            "lock_timeout": _LONG_S if long else _LOCK_S,
            "idle_in_transaction_session_timeout": _ORDINARY_S if long else _quiet_limit_s(),
        }
        # The JIT takes longer to start than any of our queries takes to run.
        wanted = {name: round(1000 * limit) for name, limit in limits_s.items()} | {"jit": 0}
        text = f"{self._set('LOCAL', wanted)}; SET LOCAL timezone = 'UTC'"
        if snapshot:
            text = f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {text}"
        self._statement_s = 0.0
        cursor = self.execute(text + "; SELECT pg_backend_pid()" * self._pooled, prepare=False)
        if self._pooled:
            while cursor.nextset():
                continue
            ((self._backend_pid,),) = cursor
        self.used = True
        self._statement_s = statement_s + 1
        self._keep_until = time.monotonic() + (_LONG_S if long else _ORDINARY_S)

    def _set(self, scope: str, wanted: dict[str, int]) -> str:
        ours = (name for name in wanted if name not in self._own_settings)
        return "; ".join(f"SET {scope} {name} = {wanted[name]}" for name in ours)

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        """psycopg makes every exchange through this. Faults of the server become operational."""
        try:
            return super().wait(self._watched(gen), *arguments, **options)
        except errors.ReadOnlySqlTransaction as error:
            self.spent = True  # After a failover, only a new connection finds the new primary.
            raise ReadOnly(ReadOnly.reason) from error
        except errors.DiskFull as error:
            Lately.disk_full_at = time.monotonic()
            raise DiskFull(DiskFull.reason) from error
        except errors.IdleInTransactionSessionTimeout as error:
            raise psycopg.OperationalError("the server ended a transaction that stalled") from error
        finally:
            self._heard_at = time.monotonic()

    def _watched(self, exchange: PQGen[T]) -> PQGen[T]:
        """Passes an exchange through. psycopg resumes it at least ten times a second."""
        wait_s = settings().database_wait_s
        heard_at = time.monotonic()
        due, doomed = heard_at + wait_s, False
        try:
            wanted = next(exchange)
            while True:
                ready = yield wanted
                now = time.monotonic()
                if ready:
                    heard_at, due, doomed = now, now + wait_s, False
                elif now > due and doomed:
                    self.pgconn.finish()
                    raise Silent
                elif now > due:
                    left_s = heard_at + self._statement_s - now
                    doomed = left_s <= 0 or not self._is_being_worked_on()
                    due = time.monotonic() + (_LAST_CHANCE_S if doomed else min(wait_s, left_s))
                wanted = exchange.send(ready)
        except StopIteration as done:
            result: T = done.value
            return result

    def _is_being_worked_on(self) -> bool:
        try:
            with self._another() as other:
                found = other.execute(
                    """SELECT FROM pg_stat_activity WHERE pid = %s AND state NOT LIKE 'idle%%'
                    AND wait_event_type IS DISTINCT FROM 'Client'""",
                    [self._backend_pid],
                )
                return found.rowcount > 0
        except (errors.ConnectionTimeout, Silent):
            Lately.silent_at = time.monotonic()
            return False
        except psycopg.OperationalError:
            return False

    def touch(self) -> None:
        """Shows the server that the process behind an open, quiet transaction is alive."""
        if not self._heard_at + _quiet_limit_s() / 5 < time.monotonic() < self._keep_until:
            return
        if self.lock.acquire(blocking=False):
            try:
                link = self.pgconn
                if link.transaction_status == pq.TransactionStatus.INTRANS:
                    link.send_query(b"")
                    self.wait(generators.execute(link))
            finally:
                self.lock.release()


def _quiet_limit_s() -> float:
    """Half of the launcher's limit, so that another worker takes over before a new one is up."""
    return settings().hung_after_s / 2


@cache
def _start_keeping_alive() -> None:
    def keep_alive() -> None:
        while True:
            time.sleep(_quiet_limit_s() / 10)
            with _open_lock:
                connections = list(_open)
            while connections:
                with suppress(psycopg.Error):  # Its owner meets the fault at the next statement.
                    connections.pop().touch()

    threading.Thread(target=keep_alive, name="keep-alive", daemon=True).start()
