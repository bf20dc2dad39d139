"""The platform with two live workers, and with a proxy in front of each of its servers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import redis

from app.runtime import embedded
from benchmarks.platform.proxy import Proxy
from tests.stack import Stack, eventually


class Rig(Stack):
    """`sql` and `settle` reach Postgres past its proxy. Keywords are settings."""

    def __init__(self, folder: Path, **settings: object) -> None:
        super().__init__(folder, "--workers", "2", **settings)
        self._around = ExitStack()

    def __enter__(self) -> "Rig":
        with ExitStack() as around:
            servers = around.enter_context(embedded.servers(self.folder))
            self.servers = {child.name: child for child in servers.children}
            sockets = Path((self.folder / "sockets").read_text())
            self.to_postgres = around.enter_context(Proxy(sockets / ".s.PGSQL.5432"))
            self.to_redis = around.enter_context(Proxy(sockets / "valkey.sock"))
            self.env["HEARTLOOM_DATABASE_URL"] = (
                f"postgresql://heartloom@127.0.0.1:{self.to_postgres.port}/postgres"
            )
            self.env["HEARTLOOM_REDIS_URL"] = f"redis://127.0.0.1:{self.to_redis.port}"
            self.start()
            self._around = around.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._around:
            self.stop()

    @property
    def database_url(self) -> str:
        return embedded.addresses(self.folder)["HEARTLOOM_DATABASE_URL"]

    def revive_servers(self) -> None:
        """Starts again those that were killed. Call from the main thread."""
        for server in self.servers.values():
            server.revive()

    def restart(self) -> None:
        """After the launcher was killed, perhaps with the servers."""
        eventually(lambda: self.revive_servers() or self._has_postgres())
        self.start()

    def _has_postgres(self) -> bool:
        with suppress(psycopg.OperationalError):
            return bool(self.sql("SELECT 1"))
        return False

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/readyz", trust_env=False, verify=False).is_success
        return False

    def is_at_work(self) -> bool:
        """Whether it is ready, and every worker has started and is listening for wakes."""
        address = embedded.addresses(self.folder)["HEARTLOOM_REDIS_URL"]
        with suppress(redis.RedisError), redis.Redis.from_url(address) as server:
            listening = sum(each["cmd"] == "brpop" for each in server.client_list())
            return listening >= len(self.children("worker")) == 4 and self.is_ready()
        return False

    @contextmanager
    def locked(self, table: str) -> Iterator[None]:
        """Holds up whoever writes the table, in the middle of their transaction."""
        with psycopg.connect(self.database_url) as connection:
            connection.execute(f"LOCK TABLE {table} IN SHARE MODE")
            yield

    def blocked(self) -> bool:
        return bool(self.sql("SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'"))

    def children(self, word: str) -> list[psutil.Process]:
        """The launcher's children that have `word` among their arguments."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if word in child.cmdline():
                    found.append(child)
        return found

    def server(self, name: str) -> list[psutil.Process]:
        """`postgres` or `valkey`, followed by the processes that it started."""
        with suppress(psutil.NoSuchProcess):
            first = psutil.Process(self.servers[name].process.pid)
            return [first, *first.children()]
        return []


@contextmanager
def stopped(processes: list[psutil.Process]) -> Iterator[None]:
    """SIGSTOP, and then SIGCONT for those that are still there."""
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()
