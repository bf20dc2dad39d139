"""An endless source from a story that is told again and again, each time with new noise."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from simulators.scenarios.spec import Counts


class Rounds:
    """A `Source`. `make(turn)` gives each input for the `round_s` seconds from `turn * round_s`."""

    def __init__(self, round_s: int, make: Callable[[int], Sequence[Counts]]) -> None:
        self._round_s = round_s
        self._make = lru_cache(maxsize=2)(make)

    def read(self, start_s: int, seconds: int) -> tuple[Counts, ...]:
        length = self._round_s
        pieces = []
        for turn in range(start_s // length, (start_s + max(seconds, 1) - 1) // length + 1):
            low, high = max(start_s - turn * length, 0), start_s + seconds - turn * length
            inputs = [(counts, counts.shape[1] // length) for counts in self._make(turn)]
            pieces.append([counts[:, low * fs : high * fs] for counts, fs in inputs])
        return tuple(np.concatenate(parts, axis=1) for parts in zip(*pieces, strict=True))
