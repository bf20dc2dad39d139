import psutil

from benchmarks import faults
from tests.stack import eventually, summary


def test_killing_each_part_under_load_loses_and_doubles_nothing(tmp_path):
    assert len(faults.drill(tmp_path, shirts_each=2, pause_s=0.1)) == 6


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
