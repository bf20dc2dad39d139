"""A recording's results as a report takes them."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from app.corrections import spans
from app.corrections.record import Record
from app.readers.overview import Overview
from app.readers.reading import Recording, zone_named
from app.reporting import strips
from app.reporting.clock import Clock
from app.reporting.material import Material, Series, tracked
from app.sensors.metrics import SHARED
from app.sensors.recording import Results
from app.sensors.spec import LONG_S, SHORT_S, Metric, Span, Window
from app.signals._arrays import FloatArray
from app.signals._stretches import runs

if TYPE_CHECKING:
    from app.reporting.document import Document

_UNDATED_S = 946_684_800
"""A midnight, so that a sensor's view of a recording with no date shows the time from its start."""


def material(recording: Recording, results: Results, timezone: str | None = None) -> Material:
    """Times are shown in `timezone`, or else in the zone or at the offset of the file's start."""
    start, beats = recording.start, results.beats
    zero_s = start.timestamp() if start else _UNDATED_S
    zone = None if start is None else zone_named(timezone) if timezone else start.tzinfo
    clock = Clock(zero_s, zero_s + recording.duration_s, zone)
    # Rounded as the platform stores them, so that both reports show the same times.
    episodes = [
        Span(e.kind, round(e.start_s, 2) + zero_s, round(e.end_s, 2) + zero_s)
        for e in results.episodes
    ]
    labels = beats.labels.ljust(len(beats.times_s), "N")
    held = _held(recording, results) + zero_s
    record = Record.of(beats.times_s + zero_s, labels, beats.nn_ms, episodes, held)
    series = {}
    for metric in tracked([*SHARED, *recording.sensor.metrics]):
        if windows := _measuring(results, metric):
            starts_s, values = np.array([(w.start_s, w.values[metric.name]) for w in windows]).T
            lengths_s = np.full(len(windows), float(SHORT_S if metric.rollup else LONG_S))
            series[metric.name] = Series(starts_s + zero_s, lengths_s, values)
    if "ecg" in recording.traces:
        return Material(clock, record, record.held, series)
    if recording.sensor.sends_intervals or not recording.traces:
        return Material(clock, record, spans.NONE, series)
    nothing = Record.of((), "", (), (), spans.NONE)
    return Material(clock, nothing, spans.NONE, series, record.held, record.episodes)


def document(
    name: str, recording: Recording, results: Results, found: Material, overview: Overview
) -> "Document":
    from app.reporting.document import Document, Table

    spreads, totals = [], []
    for metric in (*SHARED, *recording.sensor.metrics):
        values = [window.values[metric.name] for window in _measuring(results, metric)]
        if values and metric.rollup == "sum":
            totals.append((metric.name, sum(values)))
        elif values and metric.rollup != "max":
            spreads.append((metric.name, min(values), fmean(values), max(values)))
    rate = overview.sample_rate_hz
    source = f"{recording.sensor.label}, {rate:g} Hz" if rate else "Beat intervals"
    notes = Table("How the file was read", (), [[note] for note in overview.notes])
    return Document(
        name,
        (),
        [("Source", source), ("Method", overview.method)],
        found,
        overview.holter,
        spreads,
        totals,
        [
            strips.cut(found, choice, list(_leads(recording, found, choice)), recording.calibrated)
            for choice in strips.suggested(found, overview.holter.figures, found.ecg)
        ],
        [notes] if overview.notes else [],
    )


def _measuring(results: Results, metric: Metric) -> Sequence[Window]:
    windows = results.windows if metric.rollup else results.summaries
    return [window for window in windows if metric.name in window.values]


def _held(recording: Recording, results: Results) -> FloatArray:
    if recording.beat_times_s is not None and recording.rr_ms is not None:
        times_s = recording.beat_times_s
        return spans.joined(times_s[runs(np.isfinite(recording.rr_ms[1:]))])
    if recording.sensor.sends_intervals:
        return spans.joined([(w.start_s, w.start_s + SHORT_S) for w in results.windows])
    main = next(iter(recording.traces.values()))
    return spans.joined(runs(np.asarray(np.isfinite(main.x).any(axis=0))) / main.fs)


def _leads(
    recording: Recording, found: Material, choice: strips.Choice
) -> Iterator[tuple[str, float, FloatArray]]:
    for name, trace in (recording.leads or {"ECG": recording.traces["ecg"]}).items():
        first = max(0, math.ceil((choice.start_s - found.clock.start_s) * trace.fs - 1e-6))
        x = trace.x[0, first : first + round(choice.length_s * trace.fs)]
        yield name, trace.fs, np.asarray(x, np.float64)
