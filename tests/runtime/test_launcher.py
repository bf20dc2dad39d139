import hashlib
import json
import stat
import subprocess

import psutil
import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app.runtime import database, embedded
from tests.stack import HEARTLOOM, Api, Stack, environment, eventually, summary


def refusal(*arguments, **settings):
    command = [*HEARTLOOM, *map(str, arguments)]
    done = subprocess.run(
        command, env=environment(**settings), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    return line


def gone(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return eventually(lambda: not any(map(alive, processes)))


def test_migrations_and_models_agree(stack):
    engine = sa.create_engine(stack.database_url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, database.all_tables()) == []
    engine.dispose()


def test_the_embedded_servers_are_closed_to_other_users(stack):
    sockets = stack.folder / (stack.folder / "sockets").read_text()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (stack.folder, sockets)] == [0o700] * 2
    listening = {
        connection.laddr
        for child in psutil.Process(stack.process.pid).children()
        for connection in child.net_connections("tcp")
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {("127.0.0.1", stack.port)}


def test_only_the_bulk_worker_yields_the_cpu(stack):
    def niceness(word):
        children = psutil.Process(stack.process.pid).children()
        (found,) = (child.nice() for child in children if word in child.cmdline())
        return found

    eventually(lambda: niceness("bulk") > niceness("live"))
    assert niceness("live") == niceness("notify") == niceness("gateway")


def test_a_taken_port_or_folder_gets_a_plain_message(stack, tmp_path):
    assert "already in use" in refusal("serve", "--port", stack.port, "--data-dir", tmp_path / "d")
    assert not (tmp_path / "d").exists()
    assert "already running" in refusal("serve", "--port", 0, "--data-dir", stack.folder)


def test_a_short_bootstrap_token_is_refused_without_being_repeated(tmp_path):
    line = refusal("serve", "--port", 0, "--data-dir", tmp_path, bootstrap_token="hunter2")
    assert "HEARTLOOM_BOOTSTRAP_TOKEN" in line
    assert "hunter2" not in line


@pytest.mark.parametrize("newer", [{"format": 99}, {"format": 1, "revision": "9999"}])
def test_a_folder_from_a_newer_release_is_refused_untouched(tmp_path, newer):
    def fingerprint():
        files = sorted(path for path in tmp_path.rglob("*"))
        return [(p, p.is_file() and hashlib.sha256(p.read_bytes()).digest()) for p in files]

    (tmp_path / "heartloom.json").write_text(json.dumps(newer))
    before = fingerprint()
    assert "newer release" in refusal("serve", "--port", 0, "--data-dir", tmp_path)
    assert fingerprint() == before


def test_a_database_from_a_newer_release_is_refused(tmp_path):
    with embedded.servers(tmp_path, valkey=False) as servers:
        url = servers.env["HEARTLOOM_DATABASE_URL"]
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
            assert "newer release" in refusal("migrate", database_url=url)
            assert connection.execute("SELECT to_regclass('patients')").fetchone() == (None,)


def test_ctrl_c_leaves_no_process_and_a_second_start_finds_its_data(tmp_path):
    stack = Stack(tmp_path)
    with stack:
        shirt = Api(stack).device()
        shirt.send(summary(1_700_000_000))
        family = psutil.Process(stack.process.pid).children(recursive=True)
    assert (stack.process.returncode, gone(family)) == (0, True)
    assert "Traceback" not in stack.log.read_text()
    with stack:
        assert shirt.values("avnn") == [(1_700_000_000, 800)]
