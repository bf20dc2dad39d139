"""The faults that the benchmark deals to a rig's own processes and connections."""

import random
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import psutil

from benchmarks.platform.proxy import Proxy
from benchmarks.platform.rig import Rig, stopped

_PAUSE_S = (0.5, 6.0)
"""Both shorter and longer than a wait for the database."""


@dataclass(frozen=True)
class Fault:
    what: str
    target: str
    count: int
    """In a full run."""


FAULTS = (
    *(
        Fault("Killed", target, count)
        for target, count in {
            "a live worker": 12,
            "the notifying worker": 6,
            "the bulk worker": 3,
            "the scheduler": 3,
            "the gateway": 6,
            "Redis": 8,
            "Postgres": 5,
            "everything": 1,
        }.items()
    ),
    Fault("Stopped for seconds", "a live worker", 18),
    Fault("Stopped for seconds", "the notifying worker", 8),
    Fault("Stopped for seconds", "the gateway", 8),
    Fault("Stopped for seconds", "Redis", 10),
    Fault("Stopped for seconds", "Postgres", 10),
    Fault("Stopped for good", "a live worker", 6),
    Fault("Stopped for good", "the notifying worker", 2),
    Fault("Stopped for good", "the gateway", 2),
    Fault("Connections reset", "Postgres", 24),
    Fault("Connections reset", "Redis", 16),
    Fault("Connections reset", "the gateway", 20),
    Fault("Connections dropped in silence", "Postgres", 14),
    Fault("Connections dropped in silence", "Redis", 8),
    Fault("Connections dropped in silence", "the gateway", 10),
)
_CHILDREN = {
    "a live worker": "live",
    "the notifying worker": "notify",
    "the bulk worker": "bulk",
    "the scheduler": "scheduler",
    "the gateway": "gateway",
}
_SERVERS = {"Redis": "valkey", "Postgres": "postgres"}


class Injurer:
    def __init__(self, rig: Rig, to_gateway: Proxy, chance: random.Random) -> None:
        self._rig, self._chance = rig, chance
        self._proxies = {
            "Postgres": rig.to_postgres,
            "Redis": rig.to_redis,
            "the gateway": to_gateway,
        }
        self._healed = threading.Event()
        self._pauses: list[threading.Thread] = []

    def aim(self, fault: Fault) -> Callable[[], None] | None:
        """What deals the fault, or None while its target is still down from another."""
        if fault.target == "everything":
            return self._kill_everything
        if not (victims := self._at_work(fault.target)):
            return None
        return {
            "Killed": partial(_kill, victims),
            "Stopped for seconds": partial(self._pause, victims, self._chance.uniform(*_PAUSE_S)),
            "Stopped for good": partial(self._pause, victims, None),
            "Connections reset": lambda: self._proxies[fault.target].cut(),
            "Connections dropped in silence": lambda: self._proxies[fault.target].drop(),
        }[fault.what]

    def is_up(self, target: str) -> bool:
        return bool(self._at_work(target))

    def heal(self) -> None:
        self._healed.set()
        for pause in self._pauses:
            pause.join()

    def _at_work(self, target: str) -> list[psutil.Process]:
        with suppress(psutil.Error):
            if target in _SERVERS:
                family = self._rig.server(_SERVERS[target])
                return family if family and _is_awake(family[0]) else []
            working = [
                child
                for child in self._rig.children(_CHILDREN[target])
                if _is_awake(child) and any(each.raddr for each in child.net_connections("tcp4"))
            ]
            return self._chance.sample(working, min(1, len(working)))
        return []

    def _pause(self, victims: list[psutil.Process], for_s: float | None) -> None:
        def pause() -> None:
            with stopped(victims):
                self._healed.wait(for_s)

        self._pauses.append(threading.Thread(target=pause))
        self._pauses[-1].start()

    def _kill_everything(self) -> None:
        launcher = psutil.Process(self._rig.process.pid)
        servers = [each for name in _SERVERS.values() for each in self._rig.server(name)]
        _kill([launcher, *launcher.children(recursive=True), *servers])
        self._rig.process.wait()
        self._rig.restart()


def _is_awake(process: psutil.Process) -> bool:
    return process.status() not in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE)


def _kill(victims: list[psutil.Process]) -> None:
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.kill()
