"""Commands that run the platform, whole or in parts."""

import threading
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli.options import DATA_DIR, DataDir, Host, Port


class _Queue(StrEnum):
    live = "live"
    bulk = "bulk"
    notify = "notify"


def serve(
    data_dir: DataDir = DATA_DIR,
    port: Port = 8000,
    host: Host = "127.0.0.1",
    workers: Annotated[int, typer.Option(min=1, max=64, help="Workers on the live queue.")] = 1,
) -> None:
    """Migrate, then run the gateway and workers, with embedded servers unless URLs are set."""
    from app.accounts import service
    from app.flows import prepare_database
    from app.runtime import database, launcher, logs

    def announce(address: str, _stopping: threading.Event) -> None:
        print(f"Heartloom is ready at {address}", flush=True)
        with database.transaction() as db:
            if not service.any_admin(db):
                where = "" if data_dir == DATA_DIR else f' --data-dir "{data_dir}"'
                print(
                    f"Nobody can sign in yet. Run: heartloom create-admin NAME{where}", flush=True
                )

    logs.configure()
    launcher.serve(
        data_dir,
        host,
        port,
        workers=workers,
        prepare=prepare_database.migrate_and_seed,
        on_ready=announce,
    )


def demo(
    data_dir: Annotated[Path, typer.Option(help="The demo's own folder.")] = Path("heartloom-demo"),
    port: Port = 8000,
    host: Host = "127.0.0.1",
) -> None:
    """Serve a ward of simulated patients, and print the address and sign-ins."""
    from app.accounts import demo as demo_accounts
    from app.flows import prepare_database
    from app.runtime import launcher, logs

    def populate(address: str, stopping: threading.Event) -> None:
        from simulators.ward import run_demo

        passwords, token = demo_accounts.prepare(data_dir)

        def announce() -> None:
            lines = [f"\nHeartloom is ready at {address}\n"]
            lines += [f"  Sign in at {address}/sign-in"]
            lines += [f"  Username: {u:<16} Password: {p}" for u, p in passwords.items()]
            lines += [f"  Admin token, for scripts and `heartloom simulate`: {token}\n"]
            lines += [
                "Every patient is simulated. A new alarm comes within a minute. Ctrl-C stops."
            ]
            print("\n".join(lines), flush=True)

        def show_wall(link: str) -> None:
            print(f"\nThe wall is live, and needs no sign-in: {link}\n")
            print("Giving the other simulated patients their history ...", flush=True)

        run_demo(address, token, stopping, announce, show_wall)

    logs.configure()
    print("Starting; the first start also compiles the detectors ...", flush=True)
    launcher.serve(
        data_dir, host, port, prepare=prepare_database.migrate_and_seed, on_ready=populate
    )


def migrate() -> None:
    """Bring the database to this release's schema."""
    from app.flows import prepare_database

    prepare_database.migrate_and_seed()


def gateway(
    port: Port = 8000,
    host: Host = "127.0.0.1",
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Serve the REST routes and the pages."""
    import socket

    import uvicorn

    from app.runtime import broker, launcher, logs, schema

    logs.configure()
    if fd is None:
        broker.require_usable()
        schema.require_current()
    config = uvicorn.Config(
        "app.asgi:app",
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=2,
    )
    with launcher.listen(host, port) if fd is None else socket.socket(fileno=fd) as listener:
        uvicorn.Server(config).run([listener])


def worker(
    queue: Annotated[
        list[_Queue] | None, typer.Option(help="Repeat for more. Give `live` a worker of its own.")
    ] = None,
) -> None:
    """Work on the chosen queues, or on all."""
    from app.runtime import broker, database, logs
    from workers import running

    logs.configure()
    database.url()
    broker.require_usable()
    running.worker([each for each in broker.QUEUES if not queue or each in queue])


def scheduler() -> None:
    """Wake the workers each second, for deadlines and for work that was missed."""
    from app.runtime import broker, logs
    from workers import running

    logs.configure()
    broker.require_usable()
    running.scheduler()


def check(
    port: Port = 8000,
    queue: Annotated[_Queue | None, typer.Option(help="Check its worker instead.")] = None,
    scheduler: Annotated[bool, typer.Option("--scheduler", help="Check that instead.")] = False,
) -> None:
    """Exit with 0 if this machine's gateway is ready, or if the queue has a worker."""
    import httpx

    from app.runtime import broker
    from app.runtime.settings import StartError

    if scheduler:
        if not broker.has_scheduler():
            raise StartError("no scheduler is running")
        return
    if queue is not None:
        if queue not in (broker.attended_queues() or ()):
            raise StartError(f"no worker is attending the {queue} queue")
        return
    try:
        answer = httpx.get(
            f"http://127.0.0.1:{port}/readyz", trust_env=False, verify=False, timeout=8
        )
    except httpx.TransportError:
        raise StartError(f"nothing answers on port {port}") from None
    if not answer.is_success:
        raise StartError(f"not ready: {answer.text}")


def compile_pipelines() -> None:
    """Compile every sensor's pipeline now, and not at its first frame."""
    from workers import warming

    warming.fill_cache()
