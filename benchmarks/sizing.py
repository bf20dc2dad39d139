"""What one patient-day costs in storage and in each part's CPU time, for sizing a deployment."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.platform.fleet import Fleet, stored_per_s
from benchmarks.tables import show
from tests.stack import Stack

_PARTS = ("gateway", "worker", "postgres")
_SHIRTS, _SUMMARIES = 1000, 40
_STREAMS, _FRAMES = 240, 24


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder)) as stack:
        saving = Fleet.enrol(stack, "saving-", _SHIRTS).summaries(1)
        stored_per_s(stack, itertools.islice(saving, _SHIRTS), 60)
        count = _SHIRTS * _SUMMARIES
        summaries = _cost(stack, [itertools.islice(saving, count)], count / 288)

        streams = Fleet.enrol(stack, "raw-", _STREAMS)
        lead_in, *rounds = streams.streaming(_FRAMES)
        stored_per_s(stack, iter(lead_in), 120)
        raw = _cost(stack, [iter(each) for each in rounds], _STREAMS * _FRAMES / 8640)
    show(
        "One patient-day",
        ["Mode", "Stored with indexes, MB", *(f"CPU s, {part}" for part in _PARTS)],
        [["Summaries, one a request", *summaries], ["Raw ECG at 128 Hz in 10 s frames", *raw]],
    )


def _cost(stack: Stack, rounds: list[Iterator[bytes]], days: float) -> list[str]:
    size, before = _stored_bytes(stack), _cpu_s(stack)
    for requests in rounds:
        stored_per_s(stack, requests, 300)
    used = _cpu_s(stack) - before
    figures = ((_stored_bytes(stack) - size) / 1e6, *(used[part] for part in _PARTS))
    return [f"{figure / days:.3g}" for figure in figures]


def _stored_bytes(stack: Stack) -> int:
    """Packed, so that the space which autovacuum has yet to free does not count."""
    stack.sql("VACUUM FULL")
    return stack.sql("SELECT pg_database_size(current_database())")[0][0]


def _cpu_s(stack: Stack) -> Counter[str]:
    used: Counter[str] = Counter()
    for child in psutil.Process(stack.process.pid).children():
        words = " ".join(child.cmdline())
        for part in (part for part in _PARTS if f" {part}" in words or f"bin/{part}" in words):
            for process in (child, *child.children()):
                try:
                    used[part] += sum(process.cpu_times()[:4])
                except psutil.NoSuchProcess:
                    continue
    return used
