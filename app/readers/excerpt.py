"""What every format's writer takes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from app.protocol.codec import MISSING
from app.sensors.spec import Beats, Input, Span
from app.signals._arrays import FloatArray


@dataclass(frozen=True)
class Track:
    """One input's converter counts, channels by samples, MISSING in gaps."""

    spec: Input
    counts: NDArray[np.int16]

    @property
    def rate_hz(self) -> Fraction:
        return Fraction(self.spec.rate_hz).limit_denominator(1000)

    def padded(self, seconds: Fraction) -> Iterator[tuple[str, NDArray[np.int16]]]:
        """Each channel's name and a copy of its counts, filled up to this length with MISSING."""
        for name, counts in zip(self.spec.channels, self.counts, strict=True):
            row = np.full(int(seconds * self.rate_hz), MISSING, np.int16)
            row[: counts.size] = counts
            yield name, row


@dataclass(frozen=True)
class Excerpt:
    """A stretch of one device's signal, with what was found in it. Times count from `start`."""

    start: datetime
    tracks: Sequence[Track]
    beats: Beats = field(default_factory=Beats)
    breaths_s: FloatArray = field(default_factory=lambda: np.empty(0))
    episodes: Sequence[Span] = ()

    def length_s(self, step_s: Fraction) -> Fraction:
        """The length, rounded up to whole steps."""
        longest_s = max(Fraction(track.counts.shape[1]) / track.rate_hz for track in self.tracks)
        return math.ceil(longest_s / step_s) * step_s
