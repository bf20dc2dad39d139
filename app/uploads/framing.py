"""Turns a recording's signal into the frames that a device would have sent."""

import math
from collections.abc import Iterator, Set
from dataclasses import replace
from datetime import datetime
from fractions import Fraction

import numpy as np

from app.observations.minutes import Counts, floor_minute, index_at
from app.protocol import frames
from app.readers.excerpt import Track
from app.readers.reading import Recording
from app.sensors.spec import BLOCK_S, Input, Trace
from app.signals._arrays import FloatArray

_FULL_SCALE = 32767
_PIECE = 1 << 16


def digitise(recording: Recording, notes: list[str]) -> dict[int, Track]:
    """By input position. The first input keeps its rate; the others have the sensor's own."""
    tracks = {}
    for position, spec in enumerate(recording.sensor.inputs):
        if (trace := recording.traces.get(spec.name)) is None:
            continue
        if position == 0:
            x, spec = trace.x, replace(spec, rate_hz=trace.fs, counts_per_unit=_gain(trace.x, spec))
        else:
            x = _fitted(trace, spec, notes)
        tracks[position] = _counted(x, spec, notes)
    return tracks


def digitise_lead(trace: Trace, analysed: Input, name: str, notes: list[str]) -> Track:
    spec = replace(analysed, label=name, counts_per_unit=_gain(trace.x, analysed))
    return _counted(trace.x, spec, notes)


def minutes_held(trace: Trace, start: datetime) -> set[int]:
    """The starts of the clock minutes that hold a sample."""
    end_s = start.timestamp() + trace.x.shape[1] / trace.fs
    starts = range(floor_minute(start.timestamp()), math.ceil(end_s) + 1, BLOCK_S)
    bounds = ((minute, *_bounds(minute, start, trace.fs)) for minute in starts)
    return {at for at, first, last in bounds if np.isfinite(trace.x[:, max(first, 0) : last]).any()}


def whole_minutes(track: Track, start: datetime, starts: Set[int]) -> Iterator[tuple[int, Counts]]:
    for minute in sorted(starts):
        first, last = _bounds(minute, start, track.spec.rate_hz)
        own = track.counts[:, max(first, 0) : last]
        counts = np.full((len(own), last - first), frames.MISSING, np.int16)
        counts[:, max(-first, 0) :][:, : own.shape[1]] = own
        yield minute, counts


def by_minute(
    tracks: dict[int, Track], start: datetime, end_s: float, kept: Set[int] = frozenset()
) -> Iterator[bytes]:
    """The frames of each clock minute that holds a sample, and of the first input in `kept`."""
    start_s = math.floor(start.timestamp())
    for minute in range(floor_minute(start_s), math.ceil(end_s) + 1, BLOCK_S):
        parts = []
        for position, track in tracks.items():
            fs = track.spec.rate_hz
            first, last = _bounds(minute, start, fs)
            counts = track.counts[:, max(first, 0) : last]
            if (minute in kept and not position) or (counts != frames.MISSING).any():
                at = (minute, 0) if first >= 0 else (start_s, start.microsecond)
                parts += frames.cut(frames.Waveform(*at, position, False, counts), fs, BLOCK_S + 1)
        if parts:
            yield b"".join(parts)


def _bounds(minute: int, start: datetime, fs: float) -> tuple[int, int]:
    """A clock minute's first sample, and one past its last, counted from the recording's start."""
    origin = index_at(math.floor(start.timestamp()), fs, start.microsecond)
    return index_at(minute, fs) - origin, index_at(minute + BLOCK_S, fs) - origin


def _counted(x: FloatArray, spec: Input, notes: list[str]) -> Track:
    counts, clipped = np.empty(x.shape, np.int16), 0
    for first in range(0, x.shape[1], _PIECE):
        piece = np.rint(x[:, first : first + _PIECE] * spec.counts_per_unit)
        if not -_FULL_SCALE <= piece.min() <= piece.max() <= _FULL_SCALE:
            clipped += int(np.count_nonzero(np.abs(piece) > _FULL_SCALE))
            piece = np.nan_to_num(piece.clip(-_FULL_SCALE, _FULL_SCALE), nan=frames.MISSING)
        counts[:, first : first + _PIECE] = piece
    if clipped:
        notes.append(f"{spec.label}: {clipped:,} samples were out of range, and were clipped.")
    return Track(spec, counts)


def _sample(x: FloatArray) -> FloatArray:
    some = x[:, :: max(1, x.size // 200_000)]
    held = some[np.isfinite(some)].astype(np.float64)
    return held if held.size else np.zeros(1)


def _gain(x: FloatArray, spec: Input) -> float:
    """The file's own step if it has one, so that nothing is rounded; else as fine as fits."""
    some = _sample(x)
    levels = np.unique(some)
    peak = max(abs(float(extreme(x, axis=None))) for extreme in (np.fmin.reduce, np.fmax.reduce))
    for own in _steps(levels) if levels.size > 16 else ():
        if (
            1e-6 < own <= _FULL_SCALE / peak
            and np.abs(levels * own - np.rint(levels * own)).max() < 0.01
        ):
            return own
    # A few wild samples are clipped, rather than coarsen all the others.
    peak = min(peak, 10 * float(np.percentile(np.abs(some), 99.9))) or 1
    return float(np.clip(2.0 ** math.floor(math.log2(_FULL_SCALE / peak / 1000)) * 1000, 1e-6, 1e9))


def _steps(levels: FloatArray) -> Iterator[float]:
    """Counts per unit that these rising values may have been recorded in."""
    steps = np.diff(levels)
    yield float(f"{1 / steps.min():.9g}")
    # Single precision blurs the steps, least so near zero. A fit to every level sharpens it.
    single = np.flatnonzero(steps < 1.5 * steps.min())
    counts = np.rint(levels / steps[single[np.abs(levels[single]).argmin()]])
    yield float(f"{counts @ counts / (counts @ levels):.7g}")


def _fitted(trace: Trace, spec: Input, notes: list[str]) -> FloatArray:
    x = trace.x
    if spec.unit == "a.u.":
        low, middle, high = np.percentile(_sample(x), (0.1, 50, 99.9))
        reach, span = max(-low, high) * spec.counts_per_unit, (high - low) * spec.counts_per_unit
        if span and (reach > _FULL_SCALE / 2 or span < 200):
            x = (x - middle) * (4000 / span)
            notes.append(f"{spec.label}: rescaled to fit; its unit is arbitrary.")
    if trace.fs == spec.rate_hz:
        return x
    from scipy.signal import resample_poly

    notes.append(f"{spec.label}: resampled from {trace.fs:g} to {spec.rate_hz:g} Hz.")
    up, down = Fraction(spec.rate_hz / trace.fs).limit_denominator(5000).as_integer_ratio()
    level = np.median(_sample(x))
    return np.asarray(resample_poly(x - level, up, down, axis=1, padtype="edge") + level)
