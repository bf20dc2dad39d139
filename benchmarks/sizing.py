"""What one patient-day costs in storage and in each part's CPU time, for sizing a deployment."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.platform import costs
from benchmarks.platform.fleet import Fleet, stored_per_s
from benchmarks.tables import show
from simulators.scenarios import catalogue
from tests.stack import Stack

_SHIRTS, _SUMMARIES = 1000, 20
_STREAMS = {"ectopic": 240, "worker-shift": 60, "night": 18, "pvdf-chest": 24, "piezo-rest": 36}
"""For each scenario, how many devices play it."""
_FRAMES = 12
_DAY_S = 86_400


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder)) as stack:
        saving = Fleet.enrol(stack, "saving-", _SHIRTS).summaries(1)
        stored_per_s(stack, itertools.islice(saving, _SHIRTS), 60)
        count = _SHIRTS * _SUMMARIES
        summaries = _cost(stack, [itertools.islice(saving, count)], count / 288)
        rows = [["Summaries, one a request", *summaries]]
        for name, count in _STREAMS.items():
            fleet = Fleet.enrol(stack, name, count, catalogue()[name])
            lead_in, *rounds = fleet.streaming(_FRAMES)
            stored_per_s(stack, iter(lead_in), 120, connections=8)
            raw = _cost(stack, [iter(each) for each in rounds], count * _FRAMES * 10 / _DAY_S)
            rows.append([f"`{fleet.scenario.kind}` in 10 s frames", *raw])
    cpu = (f"CPU s, {part}" for part in costs.PARTS)
    show("One patient-day", ["Mode", "Stored with indexes, MB", *cpu, "A worker core holds"], rows)


def _cost(stack: Stack, rounds: list[Iterator[bytes]], days: float) -> list[str]:
    size, before = _stored_bytes(stack), costs.cpu_s(stack)
    for requests in rounds:
        stored_per_s(stack, requests, 300)
    used = costs.cpu_s(stack) - before
    figures = ((_stored_bytes(stack) - size) / 1e6, *(used[part] for part in costs.PARTS))
    stack.settle()
    held = float(f"{_DAY_S * days / used['worker']:.2g}")
    return [*(f"{figure / days:.3g}" for figure in figures), f"{held:,.0f}"]


def _stored_bytes(stack: Stack) -> int:
    """Packed, so that the space which autovacuum has yet to free does not count."""
    stack.sql("VACUUM FULL")
    return stack.sql("SELECT pg_database_size(current_database())")[0][0]
