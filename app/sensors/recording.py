"""A whole recording through a sensor's pipeline, minute by minute as the workers run it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.sensors.rollup import summarise
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S, Beats, Block, Sensor, Span, Trace, Window
from app.signals._arrays import FloatArray

JOIN_S = 1.0
"""Pieces of one kind of episode that are no further apart than this are one episode."""


@dataclass(frozen=True)
class Results:
    """Times count from the zero of the traces' `start_s`."""

    windows: list[Window]
    summaries: list[Window]
    episodes: list[Span]
    beats: Beats
    breaths_s: FloatArray


def analyse_recording(
    sensor: Sensor,
    traces: Mapping[str, Trace],
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Results:
    """`progress` is called with the fraction done. An input that is left out counts as missing."""
    if method not in sensor.methods:
        choices = ", ".join(sensor.methods)
        raise ValueError(f"{sensor.name} has no method {method!r}; choose from {choices}")
    absent = {i.name: Trace(np.empty((len(i.channels), 0)), i.rate_hz) for i in sensor.inputs}
    first_s = min((t.start_s for t in traces.values()), default=0.0)
    last_s = max((t.start_s + t.x.shape[-1] / t.fs for t in traces.values()), default=0.0)
    starts = range(math.floor(first_s / BLOCK_S) * BLOCK_S, math.ceil(last_s), BLOCK_S)

    windows: list[Window] = []
    pieces: list[Span] = []
    times, nn, labels, breaths = [np.empty(0)], [np.empty(0)], [], [np.empty(0)]
    memory = None
    for done, start in enumerate(starts, 1):
        cut = {name: _cut(sensor, trace, start) for name, trace in {**absent, **traces}.items()}
        found = sensor.analyse(Block(cut, method, options or {}, memory))
        memory = found.memory or memory
        windows += (replace(w, start_s=w.start_s + start) for w in found.windows)
        pieces += (Span(e.kind, e.start_s + start, e.end_s + start) for e in found.episodes)
        times.append(found.beats.times_s + start)
        nn.append(found.beats.nn_ms)
        labels.append(found.beats.labels)
        breaths.append(found.breaths_s + start)
        if progress:
            progress(done / len(starts))

    beats = Beats(np.concatenate(times), np.concatenate(nn), "".join(labels))
    groups: dict[int, list[Window]] = {}
    for window in windows:
        groups.setdefault(int((window.start_s + SHORT_S / 2) // LONG_S), []).append(window)
    summaries = [summarise(k * LONG_S, g, beats.times_s, beats.nn_ms) for k, g in groups.items()]
    return Results(windows, summaries, join(pieces), beats, np.concatenate(breaths))


def join(pieces: Iterable[Span]) -> list[Span]:
    """Whole episodes, in order of their start."""
    whole: list[Span] = []
    for piece in sorted(pieces, key=lambda p: (p.kind, p.start_s)):
        if whole and whole[-1].kind == piece.kind and piece.start_s - whole[-1].end_s <= JOIN_S:
            whole[-1] = replace(whole[-1], end_s=max(whole[-1].end_s, piece.end_s))
        else:
            whole.append(piece)
    return sorted(whole, key=lambda episode: episode.start_s)


def _cut(sensor: Sensor, trace: Trace, block_start_s: int) -> Trace:
    source = np.atleast_2d(trace.x)
    first = math.ceil((block_start_s - sensor.before_s - trace.start_s) * trace.fs - 1e-6)
    last = math.ceil((block_start_s + BLOCK_S + sensor.after_s - trace.start_s) * trace.fs - 1e-6)
    x = np.full((source.shape[0], last - first), np.nan)
    low, high = max(first, 0), min(last, source.shape[1])
    if low < high:
        x[:, low - first : high - first] = source[:, low:high]
    return Trace(x, trace.fs, trace.start_s + first / trace.fs - block_start_s)
