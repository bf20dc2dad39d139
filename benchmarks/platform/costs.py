"""The CPU time that each part of a running stack has used."""

from collections import Counter
from contextlib import suppress

import psutil

from tests.stack import Stack

PARTS = ("gateway", "worker", "postgres")


def cpu_s(stack: Stack) -> Counter[str]:
    used: Counter[str] = Counter()
    for child in psutil.Process(stack.process.pid).children():
        with suppress(psutil.NoSuchProcess):
            words = " ".join(child.cmdline())
            for part in (part for part in PARTS if f" {part}" in words or f"bin/{part}" in words):
                for process in (child, *child.children()):
                    with suppress(psutil.NoSuchProcess):
                        used[part] += sum(process.cpu_times()[:4])
    return used
