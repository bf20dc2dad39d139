"""The long-running processes: a worker, and the scheduler."""

import gc
import logging
import os
import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any

from app.runtime import broker, priority, pulse
from app.runtime.settings import settings

_SWEEP_S = 1.0
_UNWOKEN_S = 2.0
_BULK_NICENESS = 7
"""A fifth of another process's share. With less, it would hold a patient's lock for too long."""
_LONGEST_TURN_S = {"live": 300, "notify": 300, "bulk": 3600}
"""Far beyond a first compilation, or reading the largest upload."""

_log = logging.getLogger(__name__)


def worker(queues: Sequence[broker.Queue]) -> None:
    """One task at a time, in this process. For more, run more processes."""
    from workers.tasks import celery

    if "live" in queues:
        from app.sensors.ecg import SENSOR
        from workers import warming

        warming.run_once([SENSOR])
    elif list(queues) == ["bulk"]:
        priority.lower(_BULK_NICENESS)
    gc.freeze()  # Or each full collection walks every imported module.
    options = ["--pool=solo", f"--queues={','.join(queues)}", "--loglevel=ERROR"]
    options += ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    # Celery warns against root because of pickled tasks; these are JSON and take no arguments.
    warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
    turns = _Turns({queue: celery.tasks[f"heartloom.{queue}"] for queue in queues})
    try:
        celery.worker_main(["--quiet", "worker", *options, f"--hostname={os.getpid()}@%h"])
    finally:
        turns.finish()


class _Turns:
    """Keeps a worker working when the broker does not wake it, and ends one that is stuck."""

    def __init__(self, tasks: dict[broker.Queue, Any]) -> None:
        from celery import signals

        self._tasks = tasks
        self._one_at_a_time = threading.Lock()
        self._woken_at = dict.fromkeys(tasks, time.monotonic())
        self._stuck_at = float("inf")
        self._consumer: Any = None
        self._queue_of = {task.name: queue for queue, task in tasks.items()}
        signals.task_prerun.connect(self._on_wake)
        signals.task_postrun.connect(self._on_done)
        signals.worker_ready.connect(self._on_ready)
        for job in (self._work_unwoken, self._watch):
            threading.Thread(target=job, daemon=True).start()

    def finish(self) -> None:
        """Lets a turn that is under way end, and allows no other."""
        self._one_at_a_time.acquire(timeout=3)

    def _on_ready(self, sender: Any, **_: object) -> None:
        self._consumer = sender

    def _on_wake(self, sender: Any, **_: object) -> None:
        self._woken_at[self._queue_of[sender.name]] = float("inf")
        self._begin(self._queue_of[sender.name])

    def _on_done(self, sender: Any, **_: object) -> None:
        self._woken_at[self._queue_of[sender.name]] = time.monotonic()
        self._end()

    def _begin(self, queue: broker.Queue) -> None:
        self._one_at_a_time.acquire()
        self._stuck_at = time.monotonic() + _LONGEST_TURN_S[queue]

    def _end(self) -> None:
        self._stuck_at = float("inf")
        self._one_at_a_time.release()

    def _work_unwoken(self) -> None:
        """The work is in Postgres, so a broker that is down must not keep an alarm from anyone."""
        missed = 0
        while True:
            time.sleep(_SWEEP_S)
            for queue, task in self._tasks.items():
                if time.monotonic() - self._woken_at[queue] > _UNWOKEN_S:
                    self._begin(queue)
                    try:
                        task.run()
                    except Exception:
                        _log.exception("a turn on the %s queue failed", queue)
                    finally:
                        self._end()
            missed = missed + 1 if self._is_missing_wakes() else 0
            if missed * _SWEEP_S > settings().hung_after_s / 2:
                missed = 0
                self._reconnect()

    def _is_missing_wakes(self) -> bool:
        idle = time.monotonic() - max(self._woken_at.values()) > _UNWOKEN_S
        return idle and any(map(broker.has_wakes, self._tasks))

    def _reconnect(self) -> None:
        """Celery waits for ever on a connection that was dropped in silence."""

        def fail() -> None:
            raise ConnectionError("the broker holds wakes that do not arrive")

        if self._consumer is not None:
            _log.warning("wakes are not arriving; connecting to the broker again")
            self._consumer.hub.call_soon(fail)

    def _watch(self) -> None:
        while time.monotonic() < self._stuck_at:
            pulse.beat()
            time.sleep(pulse.EVERY_S)
        _log.error("a turn has not ended; stopping, to be started again")
        os._exit(1)


def scheduler() -> None:
    """Wakes every queue each second, which meets deadlines and finds work whose wake was lost."""
    while True:
        pulse.beat()
        broker.report_scheduler()
        for queue in broker.QUEUES:
            broker.wake(queue)
        time.sleep(_SWEEP_S)
