import psutil

from benchmarks import faults
from benchmarks.platform.injuries import FAULTS
from tests.stack import eventually, summary


def test_a_few_kills_hangs_and_cuts_under_load_lose_and_double_nothing(tmp_path):
    few = {
        "Killed": ("a live worker", "the gateway", "Redis", "Postgres"),
        "Stopped for seconds": ("the notifying worker",),
        "Connections reset": ("the gateway",),
        "Connections dropped in silence": ("Postgres",),
    }
    deck = [fault for fault in FAULTS if fault.target in few.get(fault.what, ())]
    quick = {"database_wait_s": 1, "hung_after_s": 6, "retry_notification_after_s": 0.5}
    outcome = faults.drill(tmp_path, deck, every_s=1.5, **quick)
    assert (outcome.dealt.total(), outcome.resent > 0) == (7, True)


def test_clinicians_are_told_while_a_worker_hangs_and_the_frames_wait(api, stack):
    shirt, children = api.device(), psutil.Process(stack.process.pid).children()
    (worker,) = [child for child in children if "live" in child.cmdline()]
    worker.suspend()
    try:
        assert shirt.post(summary(1_700_000_000)).status_code == 202
        assert "alarms" in eventually(lambda: api.ok("GET", "/status")["problems"])[0]
    finally:
        worker.resume()
    eventually(lambda: shirt.values("avnn") and not api.ok("GET", "/status")["problems"])
