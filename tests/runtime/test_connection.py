"""The limits on one connection, with short settings and a Postgres of their own."""

import subprocess
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa

from app.api import problems
from app.runtime import connection, database, embedded, health
from app.runtime.database import scalar, sql, transaction
from app.runtime.settings import settings
from benchmarks.platform.proxy import Proxy


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("postgres")
    with embedded.servers(folder, valkey=False) as servers:
        url = servers.env["HEARTLOOM_DATABASE_URL"]
        socket = Path((folder / "sockets").read_text(), ".s.PGSQL.5432")
        with psycopg.connect(url, autocommit=True) as direct:
            direct.execute("CREATE TABLE kept (n int)")
            yield SimpleNamespace(direct=direct, socket=socket, folder=folder)


@pytest.fixture
def proxy(server, monkeypatch):
    """Points this process's engine at it. `proxy.use(query)` adds to the URL."""

    def forget():
        if database.engine.cache_info().currsize:
            database.engine().dispose()
        database.engine.cache_clear()
        settings.cache_clear()

    def use(query=""):
        url = f"postgresql://heartloom@127.0.0.1:{relay.port}/postgres{query}"
        monkeypatch.setenv("HEARTLOOM_DATABASE_URL", url)
        forget()

    monkeypatch.setenv("HEARTLOOM_DATABASE_WAIT_S", "0.5")
    monkeypatch.setenv("HEARTLOOM_HUNG_AFTER_S", "3")
    for name in ("silent_at", "disk_full_at"):
        monkeypatch.setattr(connection.Lately, name, float("-inf"))
    monkeypatch.setattr(health, "_disk_tried_at", float("-inf"))
    with Proxy(server.socket) as relay:
        relay.use = use
        use()
        yield relay
        forget()


def test_a_slow_statement_and_a_slow_process_are_both_waited_for(proxy):
    with transaction() as db:
        sql(db, "SELECT pg_sleep(1.3)")
        time.sleep(2)
        assert scalar(db, "SHOW idle_in_transaction_session_timeout") == "1500ms"


def test_a_brief_transaction_does_not_wait_out_a_lock(proxy, server):
    with server.direct.transaction():
        server.direct.execute("LOCK TABLE kept")
        with pytest.raises(database.UNAVAILABLE), transaction("brief") as db:
            sql(db, "INSERT INTO kept VALUES (1)")


def test_idle_connections_that_were_dropped_are_replaced_unnoticed(proxy):
    with transaction() as first, transaction() as second:
        before = {scalar(db, "SELECT pg_backend_pid()") for db in (first, second)}
    proxy.drop()
    with transaction() as db:
        assert scalar(db, "SELECT pg_backend_pid()") not in before


@pytest.mark.parametrize("by_orm", [False, True])
def test_both_ends_give_up_on_a_transaction_whose_connection_is_dropped(proxy, server, by_orm):
    with pytest.raises(database.UNAVAILABLE), transaction() as db, db.begin_nested():
        sql(db, "SELECT pg_advisory_xact_lock(7)")
        threading.Timer(0.05, proxy.drop).start()
        slow = "SELECT pg_sleep(0.4)"
        db.execute(sa.text(slow)) if by_orm else sql(db, slow)
    with transaction() as db:
        assert sql(db, "SELECT pg_advisory_xact_lock(7)")


def test_the_options_of_the_url_outrank_ours(proxy):
    proxy.use("?connect_timeout=9&options=-c%20lock_timeout%3D77%20-c%20search_path%3Dward")
    with transaction() as db:
        shown = [scalar(db, f"SHOW {name}") for name in ("lock_timeout", "search_path", "jit")]
        assert shown == ["77ms", "ward", "off"]
        assert database.driver(db).info.get_parameters()["connect_timeout"] == "9"


def test_a_full_disk_is_noticed_before_any_write_and_answered_with_503(proxy, server):
    disk = server.folder / "postgres" / "base" / "pgsql_tmp"
    disk.mkdir(exist_ok=True)
    mount = ["mount", "-t", "tmpfs", "-o", "size=64k,mode=777", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        with transaction() as db:
            assert health.cannot_store(db) == "the database's disk is full"
            assert scalar(db, "SELECT 1") == 1
        with pytest.raises(database.UNAVAILABLE) as raised, transaction() as db:
            db.execute(sa.text("SELECT count(*) FROM generate_series(1, 1000000)"))
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
    answer = problems.respond(raised.value)
    assert (answer.status_code, b"disk is full" in answer.body) == (503, True)
