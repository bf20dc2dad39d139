"""The platform with two live workers, and with a proxy in front of each of its servers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from app.runtime import embedded
from benchmarks.platform.proxy import Proxy
from tests.stack import Stack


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
        first = psutil.Process(self.servers[name].process.pid)
        return [first, *first.children()]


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
