"""Runs the whole platform on one machine, and keeps it running."""

import errno
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from app.runtime import broker, children, database, embedded, pulse
from app.runtime.children import Child
from app.runtime.settings import StartError, settings


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(f"port {port} is already in use; choose another with --port") from None
        raise StartError(f"cannot listen on {host} port {port}: {error.strerror}") from None


@contextmanager
def connected(
    folder: Path, *, share: bool = True, broker_too: bool = True
) -> Iterator[list[Child]]:
    """Points this process and its children at the servers, starting the embedded ones if needed.

    With `share`, embedded servers that are already running in `folder` are used as they are.
    """
    outside = settings()
    with ExitStack() as stack:
        started: list[Child] = []
        wanted = {
            "postgres": not outside.database_url,
            "valkey": broker_too and not outside.redis_url,
        }
        if any(wanted.values()):
            try:
                servers = stack.enter_context(embedded.servers(folder, **wanted))
                env, started = servers.env, servers.children
            except embedded.FolderInUse:
                if not share:
                    raise
                env = embedded.addresses(folder)
            os.environ.update({k: v for k, v in env.items() if not os.environ.get(k)})
            settings.cache_clear()
        if broker_too and not wanted["valkey"]:
            broker.require_usable()
        stack.callback(database.engine().dispose)
        yield started


def serve(
    folder: Path,
    host: str,
    port: int,
    *,
    workers: int = 1,
    prepare: Callable[[], None],
    on_ready: Callable[[str, threading.Event], None],
) -> None:
    """Runs until SIGINT or SIGTERM.

    `prepare` runs once the servers answer, before any child starts.
    `on_ready` runs in a thread of its own once the platform answers, with its address and an event
    that is set when it is time to stop.
    """
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, _interrupt)
    stopping = threading.Event()
    try:
        with listen(host, port) as listener, connected(folder, share=False) as servers:
            prepare()
            processes = _processes(listener, workers)
            try:
                for child in processes:
                    child.start()
                arguments = (_address(listener), stopping, on_ready)
                threading.Thread(target=_when_ready, args=arguments, daemon=True).start()
                while True:
                    time.sleep(0.2)
                    for child in (*servers, *processes):
                        child.revive()
            finally:
                stopping.set()
                children.stop(processes)
    except KeyboardInterrupt:
        return


def _interrupt(_number: int, _frame: object) -> None:
    # A second Ctrl-C must not cut the orderly stop short.
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def _processes(listener: socket.socket, workers: int) -> list[Child]:
    # Each process does one thing at a time; threads inside BLAS would only fight the others.
    env = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env["HEARTLOOM_OWN_URL"] = _address(listener, for_any=socket.gethostname())
    heartloom = [sys.executable, "-P", "-m", "app.cli"]
    fd = listener.fileno()
    queues = [*["live"] * workers, "bulk", "notify"]
    lasting = [
        Child("gateway", [*heartloom, "gateway", "--fd", str(fd)], env, pass_fds=[fd]),
        *(Child(f"{q} worker", [*heartloom, "worker", "--queue", q], env) for q in queues),
        Child("scheduler", [*heartloom, "scheduler"], env),
    ]
    for child in lasting:
        child.pulse = pulse.Monitor()
    return [*lasting, Child("compiler", [*heartloom, "compile"], env, once=True)]


def _address(listener: socket.socket, for_any: str | None = None) -> str:
    """If it listens on every interface, the host is `for_any`, or else loopback."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": for_any or "127.0.0.1", "::": for_any or "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _when_ready(
    address: str, stopping: threading.Event, on_ready: Callable[[str, threading.Event], None]
) -> None:
    with httpx.Client(trust_env=False) as http:
        while not stopping.wait(0.2):
            try:
                if http.get(f"{address}/readyz").is_success:
                    break
            except httpx.TransportError:
                continue
        else:
            return
    on_ready(address, stopping)
