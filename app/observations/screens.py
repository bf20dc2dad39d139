"""Each stream's screen for arrests, which decides whether a live pass may wait.

The screens are a cache. One is used only if it stands exactly where the new samples begin, or a
little before; any other is rebuilt from stored signal. So a batch that is repeated, or a stream
that moves between workers, needs no other care.
"""

from collections import OrderedDict
from collections.abc import Sequence
from functools import cache

from app.observations.minutes import Piece, Signal, in_units, index_at
from app.sensors.registry import SENSORS
from app.sensors.spec import BLOCK_S, Screen

WARM_UP_S = 12
_KEPT = 10_000
_screens: OrderedDict[int, tuple[Screen, int]] = OrderedDict()
"""By assignment, with the number of the sample that each takes next."""


@cache
def exist_for(kind: str) -> bool:
    sensor = SENSORS[kind]
    return sensor.screen(sensor.inputs[0].rate_hz) is not None


def suspects_arrest(signal: Signal, pieces: Sequence[Piece]) -> bool:
    """`pieces` are of the first input, and have been added to the signal."""
    worn, spec = signal.assignment, signal.assignment.inputs[0]
    last = max(index_at(piece.start_s, spec.rate_hz) + piece.end for piece in pieces)
    first = min(index_at(piece.start_s, spec.rate_hz) + piece.offset for piece in pieces)
    first = max(first, last - round(BLOCK_S * spec.rate_hz))
    earliest = first - round(WARM_UP_S * spec.rate_hz)
    screen, at = _screens.pop(worn.id, (None, earliest))
    if screen is None or not earliest <= at <= first:
        screen, at = worn.sensor.screen(spec.rate_hz), earliest
        assert screen is not None
    if at < first:
        screen.feed(in_units(signal.between(0, at, first)[0], spec))
    counts = pieces[0].counts if len(pieces) == 1 else signal.between(0, first, last)
    suspects = screen.feed(in_units(counts[0], spec))
    _screens[worn.id] = (screen, last)
    if len(_screens) > _KEPT:
        _screens.popitem(last=False)
    return bool(suspects)
