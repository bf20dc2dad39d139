"""A heart-rate strap on a simulated heart: the intervals that it would notify."""

from dataclasses import dataclass

import numpy as np

from app.protocol import beat_grid
from app.protocol.frames import BEAT_CHANNELS, BEAT_SLOT_US, MISSING, Intervals
from simulators.bodies.ecg_rhythm import Heart
from simulators.scenarios.spec import Counts

_TICK_S = 1 / 1024
_GIVES_UP_S = 3.0
"""With no beat for this long, the strap says that it has lost contact."""
_MARGIN_S = 8


@dataclass(frozen=True)
class Strap:
    """A `Source` in the layout of `beat_grid`. Lifted, in VF or in an arrest, it finds no beats."""

    heart: Heart

    def read(self, start_s: int, seconds: int) -> tuple[Counts, ...]:
        low_s, high_s = start_s - _MARGIN_S, start_s + seconds + _MARGIN_S
        beats_s = self.heart.beats(low_s, high_s).times_s
        for event in self.heart.events:
            for onset_s, end_s in event.during(low_s, high_s) if event.kind == "lead_off" else ():
                beats_s = beats_s[(beats_s < onset_s) | (beats_s >= end_s)]
        edges_s = np.r_[low_s, np.rint(beats_s / _TICK_S) * _TICK_S, high_s]
        edges_us = np.rint(edges_s * 1e6).astype(np.int64)
        shape = BEAT_CHANNELS, (high_s - low_s) * beat_grid.RATE_HZ + 1
        grid = np.full(shape, MISSING, np.int16)
        for from_us, length_us in zip(edges_us.tolist(), np.diff(edges_us).tolist(), strict=False):
            interval = Intervals(from_us, (length_us,), length_us < _GIVES_UP_S * 1e6)
            samples = beat_grid.to_waveform(interval).samples
            at = from_us // BEAT_SLOT_US - low_s * beat_grid.RATE_HZ
            np.copyto(grid[:, at : at + samples.shape[1]], samples, where=samples != MISSING)
        first = _MARGIN_S * beat_grid.RATE_HZ
        return (grid[:, first : first + seconds * beat_grid.RATE_HZ],)
