import time
from contextlib import contextmanager

import psutil
import psycopg
import pytest

from tests.stack import Stack, eventually


@contextmanager
def stopped(stack, words):
    children = psutil.Process(stack.process.pid).children()
    (child,) = (each for each in children if words in " ".join(each.cmdline()))
    child.suspend()
    try:
        yield
    finally:
        child.resume()


@contextmanager
def unreadable(stack, table):
    with psycopg.connect(stack.database_url, autocommit=True) as connection:
        connection.execute(f"ALTER TABLE {table} RENAME TO hidden")
        yield
        connection.execute(f"ALTER TABLE hidden RENAME TO {table}")


@pytest.mark.slow
def test_heartbeats_stop_with_the_gateway_the_live_worker_or_the_notifier(tmp_path, hook):
    def is_quiet():
        """For longer than probes take to reach the notify worker's next round."""
        before = len(hook.fetched)
        time.sleep(2.5)
        return len(hook.fetched) == before

    def beats_again():
        before = len(hook.fetched)
        eventually(lambda: len(hook.fetched) > before + 1)

    address = f"http://127.0.0.1:{hook.port}/ping/secret"
    with Stack(tmp_path, heartbeat_url=address, heartbeat_every_s=0.3, hung_after_s=600) as stack:
        beats_again()
        for fault in (
            stopped(stack, "gateway"),
            stopped(stack, "--queue live"),
            unreadable(stack, "contacts"),
        ):
            with fault:
                eventually(is_quiet, 30)
            beats_again()
    assert set(hook.fetched) == {"/ping/secret"}
    assert "secret" not in stack.log.read_text()
