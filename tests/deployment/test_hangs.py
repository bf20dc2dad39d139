"""Parts that hang, go silent or refuse writes, with limits shorter than the defaults."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest
import redis

from benchmarks.platform.rig import Rig, stopped
from tests.stack import Api, eventually, summary

HUNG_AFTER_S = 8
_times = itertools.count(int(time.time()) - 86_400, 300)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("rig"), database_wait_s=1, hung_after_s=HUNG_AFTER_S) as rig:
        fast = {"name": "fast", "when": {"heart_rate": {"gte": 150}}, "actions": ["alarm"]}
        Api(rig).activate(fast | {"priority": "high"})
        yield rig
    assert "Traceback" not in rig.log.read_text()


@pytest.fixture
def api(rig):
    with Api(rig) as admin:
        eventually(lambda: ready(admin).is_success)
        yield admin


def ready(api):
    return api.get(f"{api.stack.url}/readyz")


def fall_ill(shirt):
    return shirt.post(summary(next(_times), 170))


def has_alarm(shirt):
    query = "SELECT FROM alarms WHERE patient_id = %s AND pattern = 'fast'"
    return bool(shirt.api.stack.sql(query, shirt.patient_id))


def assert_all_get_503_in_time(api, shirts):
    calls = [lambda shirt=shirt: fall_ill(shirt) for shirt in shirts]
    calls += [lambda: ready(api), *[lambda: api.get("/patients")] * 60]
    started = time.monotonic()
    with ThreadPoolExecutor(len(calls)) as pool:
        answers = list(pool.map(lambda call: call(), calls))
    assert {(a.status_code, a.headers.get("retry-after")) for a in answers} == {(503, "2")}
    assert time.monotonic() - started < 10


def test_a_stopped_postgres_gives_503_to_all_who_queue(rig, api):
    shirts = [api.device() for _ in range(3)]
    with stopped(rig.server("postgres")):
        assert_all_get_503_in_time(api, shirts)
        assert api.head(f"{rig.url}/healthz").status_code == 200
    eventually(lambda: fall_ill(shirts[0]).status_code == 202)
    eventually(lambda: has_alarm(shirts[0]))


def test_a_connection_dropped_in_silence_during_ingest_gives_503_and_frees_the_device(rig, api):
    shirt, frame = api.device(), summary(next(_times), 170)
    with ThreadPoolExecutor() as pool:
        with rig.locked("summaries"):
            posting = pool.submit(shirt.post, frame)
            eventually(rig.blocked)
            rig.to_postgres.drop()
        assert posting.result(10).status_code == 503
    eventually(lambda: shirt.post(frame).status_code == 202)
    eventually(lambda: has_alarm(shirt))
    assert len(shirt.values("heart_rate")) == 1


@contextmanager
def read_only(rig):
    def switch(state):
        rig.sql(f"ALTER SYSTEM SET default_transaction_read_only = {state}")
        rig.sql("SELECT pg_reload_conf()")

    switch("on")
    try:
        yield
    finally:
        switch("off")


@contextmanager
def disk_full(rig):
    """Postgres's own error, for the one table that has no room left."""
    rig.sql(
        """CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_room BEFORE INSERT ON summaries EXECUTE FUNCTION no_room()"""
    )
    try:
        yield
    finally:
        rig.sql("DROP FUNCTION no_room CASCADE")


@pytest.mark.parametrize(("fault", "cause"), [(read_only, "read-only"), (disk_full, "is full")])
def test_a_database_that_takes_no_writes_gives_503_and_a_banner(rig, api, fault, cause):
    shirt = api.device()
    with fault(rig):
        eventually(lambda: shirt.post(summary(next(_times))).status_code != 202)
        for answer in (fall_ill(shirt), ready(api)):
            assert (answer.status_code, cause in answer.json()["detail"]) == (503, True)
        assert cause in api.ok("GET", "/status")["problems"][0]
    eventually(lambda: fall_ill(shirt).status_code == 202)
    eventually(lambda: has_alarm(shirt))
    assert rig.sql("SELECT FROM set_aside") == []


def test_alarms_are_raised_while_redis_stalls_and_no_count_falls_to_zero(rig, api):
    shirt, count = api.device(), "heartloom_alarm_latency_seconds_count"
    with stopped(rig.server("valkey")):
        assert fall_ill(shirt).status_code == 202
        eventually(lambda: has_alarm(shirt))
        assert count not in api.get(f"{rig.url}/metrics").raise_for_status().text
        assert "broker" in ready(api).json()["detail"]
    eventually(lambda: count in api.get(f"{rig.url}/metrics").text)


def test_workers_and_pages_listen_again_after_redis_connections_are_dropped(rig, api):
    sockets = (rig.folder / "sockets").read_text()
    with redis.Redis(unix_socket_path=f"{sockets}/valkey.sock", decode_responses=True) as server:
        eventually(lambda: sum(each["cmd"] == "brpop" for each in server.client_list()) >= 4)
        rig.to_redis.drop()
        newest = server.client_id()

        def listening():
            new = [each for each in server.client_list() if int(each["id"]) > newest]
            return sum(e["cmd"] == "brpop" for e in new) >= 3 and any(e["sub"] == "1" for e in new)

        eventually(listening)


def test_a_worker_stopped_in_a_transaction_holds_up_one_patient_briefly_and_is_replaced(rig, api):
    held, other = api.device(), api.device()
    victim, spare = rig.children("live")
    eventually(lambda: victim.net_connections())
    with stopped([spare]), rig.locked("observations"):
        fall_ill(held)
        eventually(rig.blocked)
        victim.suspend()
    # More of the held patient's frames come first, which the other worker must look past.
    assert [fall_ill(shirt).status_code for shirt in (held, held, other)] == [202] * 3
    eventually(lambda: has_alarm(other))
    assert not has_alarm(held)
    eventually(lambda: has_alarm(held))
    assert victim.status() == psutil.STATUS_STOPPED, "Postgres, not the launcher, frees the locks"

    eventually(lambda: not victim.is_running() and len(rig.children("live")) == 2)
    assert spare.is_running()
    rig.settle()
    assert len(held.values("heart_rate")) == 3
    assert "live worker has hung" in rig.log.read_text()
