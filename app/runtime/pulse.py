"""A child's signs of life, by which the launcher tells that it has hung."""

import asyncio
import os
import time
from contextlib import suppress

import psutil

from app.runtime.settings import settings

EVERY_S = 0.5

_VARIABLE = "HEARTLOOM_PULSE_FD"
_BUSY_CPU_S = 0.1
_BUSY_ALLOWANCE = 15
"""One that computes may be silent this many times as long; before its first beat, for any time."""
_LONGEST_STEP_S = 1.0


def beat() -> None:
    """Does nothing in a process that no launcher started."""
    if fd := os.environ.get(_VARIABLE):
        with suppress(OSError):
            os.write(int(fd), b".")


async def beat_in_loop() -> None:
    """Beats for as long as the event loop turns."""
    while True:
        beat()
        await asyncio.sleep(EVERY_S)


class Monitor:
    """The launcher's end, for one child and its replacements."""

    def __init__(self) -> None:
        self._reading, self.fd = os.pipe()
        for end in (self._reading, self.fd):
            os.set_blocking(end, False)
        self.env = {_VARIABLE: str(self.fd)}
        self.reset()

    def reset(self, *, started: bool = False) -> None:
        self._started = started
        self._silent_s = self._idle_s = 0.0
        self._cpu_s: float | None = None
        self._looked_at = time.monotonic()

    def has_hung(self, pid: int) -> bool:
        """Call several times a second."""
        with suppress(BlockingIOError):
            os.read(self._reading, 2**16)
            self.reset(started=True)
            return False
        # Time in which the launcher itself stood still, as on a paused machine, is not counted.
        now = time.monotonic()
        step_s, self._looked_at = min(now - self._looked_at, _LONGEST_STEP_S), now
        if self._started:
            self._silent_s += step_s
        self._idle_s += step_s
        with suppress(psutil.Error):
            cpu_s = sum(psutil.Process(pid).cpu_times()[:2])
            if self._cpu_s is None or cpu_s > self._cpu_s + _BUSY_CPU_S:
                self._cpu_s, self._idle_s = cpu_s, 0.0
        limit_s = settings().hung_after_s
        return self._idle_s > limit_s or self._silent_s > _BUSY_ALLOWANCE * limit_s
