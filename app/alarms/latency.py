"""How long alarms take. Counted in Redis, which all workers share; losing it resets the counts."""

import time
from bisect import bisect_left

from app.runtime import broker

BUCKETS_S = (0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0)
_KEY = "heartloom:alarm-latency"


def record(*accepted_s: float) -> None:
    """Call just after the commit, with the time at which each alarm's frame was accepted."""
    waits_s = [max(0.0, time.time() - each) for each in accepted_s]
    with broker.best_effort(), broker.client().pipeline(transaction=False) as pipe:
        for wait_s in waits_s:
            pipe.hincrby(_KEY, bisect_left(BUCKETS_S, wait_s))
        pipe.hincrbyfloat(_KEY, "sum", sum(waits_s))
        pipe.execute()


def histogram() -> tuple[list[int], float] | None:
    """The count in each bucket and beyond the last, and the sum in seconds; None without Redis."""
    with broker.best_effort():
        stored = broker.client().hgetall(_KEY)
        counts = [int(stored.get(b"%d" % n, 0)) for n in range(len(BUCKETS_S) + 1)]
        return counts, float(stored.get(b"sum", 0))
    return None
