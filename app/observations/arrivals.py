"""Frames as they reach storage, and their grouping into stretches that are handled together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

from app.devices.assignments import Assignment
from app.protocol.frames import Summary, Waveform
from app.sensors.spec import LONG_S

_APART_S = 4 * LONG_S
"""Stretches this far apart share no window and no margin."""


@dataclass(frozen=True, slots=True)
class Arrival:
    assignment: Assignment
    frame: Summary | Waveform
    start_s: int
    end_s: int
    received_s: float


class Stretch(Protocol):
    @property
    def assignment(self) -> Assignment: ...
    @property
    def start_s(self) -> int: ...
    @property
    def end_s(self) -> int: ...
    @property
    def received_s(self) -> float: ...


_S = TypeVar("_S", bound=Stretch)


def neighbours(stretches: Iterable[_S]) -> Iterator[list[_S]]:
    """Groups of one assignment that lie near each other, each in order of start."""
    by_assignment: dict[int, list[_S]] = defaultdict(list)
    for each in stretches:
        by_assignment[each.assignment.id].append(each)
    for own in by_assignment.values():
        own.sort(key=lambda each: each.start_s)
        first, end_s = 0, own[0].end_s
        for n, each in enumerate(own):
            if each.start_s >= end_s + _APART_S:
                yield own[first:n]
                first = n
            end_s = max(end_s, each.end_s)
        yield own[first:]
