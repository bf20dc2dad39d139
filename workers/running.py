"""The long-running processes: a worker, and the scheduler."""

import gc
import os
import time
import warnings
from collections.abc import Sequence

from app.runtime import broker

_SWEEP_S = 1.0


def worker(queues: Sequence[broker.Queue]) -> None:
    """One task at a time, in this process. For more, run more processes."""
    from workers.tasks import celery

    if "live" in queues:
        from app.sensors.ecg import SENSOR
        from workers import warming

        warming.run_once([SENSOR])
    gc.freeze()  # Or each full collection walks every imported module.
    options = ["--pool=solo", f"--queues={','.join(queues)}", "--loglevel=ERROR"]
    options += ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    # Celery warns against root because of pickled tasks; these are JSON and take no arguments.
    warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
    celery.worker_main(["--quiet", "worker", *options, f"--hostname={os.getpid()}@%h"])


def scheduler() -> None:
    """Wakes every queue each second, which meets deadlines and finds work whose wake was lost."""
    while True:
        for queue in broker.QUEUES:
            broker.wake(queue)
        time.sleep(_SWEEP_S)
