"""What a scenario gives a node."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int16]


class Source(Protocol):
    """A body behind a sensor's electronics."""

    def read(self, start_s: int, seconds: int) -> tuple[Counts, ...]:
        """ADC counts for each input, channels by samples; -32768 is a missing sample.

        Second 0 is when the story starts, and history back to -86,400 is negative. A stretch is
        the same however it is cut, and in whatever order it is read. There is no end.
        """
        ...


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    kind: str
    sample_rate_hz: float
    counts_per_mv: float
    """Rate and gain of the first input, as the device registers them."""
    build: Callable[[int], Source]
    """Makes the source from a seed."""
    location: Callable[[float], tuple[float, float]] | None = None
    """Latitude and longitude at a second of the story."""
    button_s: tuple[int, ...] = ()
    """Seconds at which the wearer presses the button."""
    demo_history_s: int | None = None
    """How much history the demo gives this patient. None: not in the demo."""
