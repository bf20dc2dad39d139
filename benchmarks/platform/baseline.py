"""The baseline: a FastAPI route that commits one SQLAlchemy INSERT and does nothing else."""

import itertools
import subprocess
import sys
import time

import httpx
import sqlalchemy as sa
import uvicorn
import uvloop
from fastapi import FastAPI

from benchmarks.platform import driver
from tests.receivers import free_port
from tests.stack import Stack, eventually


def requests_per_s(stack: Stack, for_s: float) -> float:
    """On the stack's own Postgres."""
    port = free_port()
    server = subprocess.Popen([sys.executable, "-m", __name__, stack.database_url, str(port)])

    def is_up() -> bool:
        try:
            return httpx.post(f"http://127.0.0.1:{port}/", trust_env=False).is_success
        except httpx.TransportError:
            return False

    try:
        eventually(is_up)
        started = time.monotonic()
        count = uvloop.run(
            driver.drive(port, itertools.repeat(driver.request("/", "-", b"")), for_s)
        )
        return count / (time.monotonic() - started)
    finally:
        server.terminate()
        server.wait()


def _serve(url: str, port: int) -> None:
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), pool_size=40)
    columns = (sa.Column("id", sa.Integer, primary_key=True), sa.Column("body", sa.LargeBinary))
    table = sa.Table("baseline", sa.MetaData(), *columns)
    table.create(engine, checkfirst=True)
    app = FastAPI()

    @app.post("/", status_code=202)
    def insert() -> None:
        with engine.begin() as connection:
            connection.execute(table.insert(), {"body": bytes(32)})

    uvicorn.run(app, port=port, log_level="error", access_log=False)


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
