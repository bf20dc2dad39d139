"""Lets a process yield the CPU to the gateway and the live workers."""

import os
from contextlib import suppress
from pathlib import Path


def lower(by: int) -> None:
    """`by` is in steps of `nice`, each of which takes a fifth off its share of a busy CPU."""
    niceness = os.nice(by)
    # Linux may first share the CPU among sessions, and the launcher gives each child its own.
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(max(niceness, 0)))
