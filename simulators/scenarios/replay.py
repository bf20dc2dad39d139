"""A recording as a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from app.protocol.frames import MISSING
from app.signals._arrays import FloatArray
from simulators.scenarios.spec import Counts, Scenario

_FULL_SCALE = 32_767


@dataclass(frozen=True)
class Track:
    """One input: channels by samples in its unit, NaN where missing, and how a node records it."""

    x: FloatArray
    fs: float
    node_hz: int
    counts_per_unit: float


class Replay:
    """A `Source` that is missing outside the recording."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._inputs = [(_counts(track), track.node_hz) for track in tracks]
        self.length_s = max(-(-x.shape[1] // fs) for x, fs in self._inputs)

    def read(self, start_s: int, seconds: int) -> tuple[Counts, ...]:
        parts = []
        for x, fs in self._inputs:
            part = np.full((len(x), seconds * fs), MISSING, np.int16)
            held = x[:, max(0, start_s) * fs : max(0, start_s + seconds) * fs]
            part[:, max(0, -start_s) * fs :][:, : held.shape[1]] = held
            parts.append(part)
        return tuple(parts)


def replay(name: str, kind: str, tracks: Sequence[Track]) -> tuple[Scenario, int]:
    """The scenario, and its length in seconds."""
    source = Replay(tracks)
    rate_hz, gain = tracks[0].node_hz, tracks[0].counts_per_unit
    return Scenario(name, "A recording", kind, rate_hz, gain, lambda _: source), source.length_s


def fitting_gain(x: FloatArray, finest: float) -> float:
    """`finest` counts per unit, or as many tenths of it as keep the signal within 16 bits."""
    peak = np.abs(x[np.isfinite(x)]).max(initial=0)
    while peak * finest > _FULL_SCALE:
        finest /= 10
    return finest


def _counts(track: Track) -> Counts:
    x = track.x if track.fs == track.node_hz else _resampled(track)
    counts = np.clip(np.rint(x * track.counts_per_unit), -_FULL_SCALE, _FULL_SCALE)
    return np.where(np.isfinite(x), counts, MISSING).astype(np.int16)


def _resampled(track: Track) -> FloatArray:
    from scipy.signal import resample_poly

    at = np.arange(track.x.shape[1])
    wanted = np.arange(round(len(at) * track.node_hz / track.fs)) * track.fs / track.node_hz
    ratio = Fraction(track.node_hz / track.fs).limit_denominator(50)
    rows = np.full((len(track.x), len(wanted)), np.nan)
    for row, x in zip(rows, track.x, strict=True):
        held = np.isfinite(x)
        if held.sum() < 2:
            continue
        near = resample_poly(
            np.interp(at, at[held], x[held]), *ratio.as_integer_ratio(), padtype="edge"
        )
        # The filter takes a small ratio only; this makes up the rest, so that time does not drift.
        row[:] = np.interp(wanted * float(ratio), np.arange(len(near)), near)
        row[np.interp(wanted, at, held) < 1] = np.nan
    return rows
