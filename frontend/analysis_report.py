"""The report of `heartloom analyze`: one HTML file that needs no server and no network."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from app.readers.overview import Overview, describe, duration, episode_label
from app.readers.reading import Recording
from app.sensors.recording import Results
from app.sensors.registry import METRICS
from app.sensors.spec import SHORT_S, Beats, Span, Trace, Window
from app.signals._arrays import FloatArray
from frontend.views.spec import Panel, ViewData

_DAY_S = 86_400
_UNDATED_S = 946_684_800
"""A midnight, so that a recording with no date shows the time from its start."""
_LISTED_EPISODES = 300
_STRIP_S = 12
_MOST_PAIRS = 4000
_BLUE, _ORANGE = "#3a86d4", "#d9772b"


def render(name: str, recording: Recording, results: Results, overview: Overview) -> str:
    zero_s = recording.start.timestamp() if recording.start else _UNDATED_S
    offset = recording.start and recording.start.utcoffset()
    zone = timezone(offset) if offset else UTC
    data = _view_data(recording, results, zero_s)
    beats = results.beats
    panels = [*_trends(data), *_strips(data, recording, beats), *_poincare(beats.nn_ms)]
    view = f"frontend.views.{recording.sensor.name}"
    if recording.traces and find_spec(view):
        last_day = [w for w in data.windows if w.start_s >= data.end_s - _DAY_S]
        own = replace(data, start_s=max(zero_s, data.end_s - _DAY_S), windows=last_day)
        panels += import_module(view).panels(own)

    def shown(at_s: float) -> str:
        if recording.start:
            return f"{datetime.fromtimestamp(at_s, zone):%Y-%m-%d %H:%M:%S}"
        return str(timedelta(seconds=int(at_s - zero_s)))

    pages = Environment(loader=PackageLoader("frontend"), autoescape=True)
    return pages.get_template("analysis_report.html").render(
        name=name,
        sensor=recording.sensor.label,
        overview=overview,
        times=f"Times are in {zone}." if recording.start else "Times count from the start.",
        sections=describe(overview),
        panels=panels,
        figures=[_dated(p.figure, zone, bool(recording.start)) for p in panels if p.figure],
        episodes=[
            (shown(e.start_s), episode_label(e.kind), duration(e.end_s - e.start_s))
            for e in data.episodes[:_LISTED_EPISODES]
        ],
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )


def _view_data(recording: Recording, results: Results, zero_s: float) -> ViewData:
    def signal(start_s: float, end_s: float) -> dict[str, Trace]:
        cut = {}
        for name, trace in recording.traces.items():
            first, last = (max(0, math.ceil((t - zero_s) * trace.fs)) for t in (start_s, end_s))
            cut[name] = Trace(trace.x[:, first:last], trace.fs, zero_s + first / trace.fs)
        return cut

    def annotations(start_s: float, end_s: float) -> tuple[Sequence[float], Sequence[float]]:
        beats, breaths = results.beats.times_s + zero_s, results.breaths_s + zero_s
        beats, breaths = (t[(t >= start_s) & (t < end_s)] for t in (beats, breaths))
        return beats.tolist(), breaths.tolist()

    return ViewData(
        zero_s,
        zero_s + recording.duration_s,
        [replace(w, start_s=w.start_s + zero_s) for w in results.windows],
        [Span(e.kind, e.start_s + zero_s, e.end_s + zero_s) for e in results.episodes],
        signal,
        annotations,
    )


def _trends(data: ViewData) -> Iterator[Panel]:
    for name in ("heart_rate", "respiratory_rate", "af_burden"):
        if any(window.values.get(name) for window in data.windows):
            times_s, values = _series(data.windows, name)
            line = _line(times_s, values) | {"mode": "lines+markers", "marker": {"size": 3}}
            figure = _figure([line], METRICS[name].unit, data.start_s, data.end_s)
            yield Panel(METRICS[name].label, figure, caption="One value for each ten seconds.")


def _series(windows: Sequence[Window], metric: str) -> tuple[FloatArray, FloatArray]:
    """On an unbroken grid, so that a gap breaks the line."""
    slots = [round((window.start_s - windows[0].start_s) / SHORT_S) for window in windows]
    values = np.full(slots[-1] + 1, np.nan)
    values[slots] = [window.values.get(metric, np.nan) for window in windows]
    return windows[0].start_s + SHORT_S * (np.arange(values.size) + 0.5), values


def _strips(data: ViewData, recording: Recording, beats: Beats) -> Iterator[Panel]:
    """The ECG where it is first clear, and at the onset of the longest episode of each kind."""
    if "ecg" not in recording.traces or not data.windows:
        return

    def strip(start_s: float) -> dict[str, Any]:
        trace = data.signal(start_s, start_s + _STRIP_S)["ecg"]
        lines = [_line(trace.start_s + np.arange(trace.x.shape[1]) / trace.fs, trace.x[0])]
        times_s = beats.times_s + data.start_s
        own = slice(*times_s.searchsorted((start_s, start_s + _STRIP_S)))
        labels = [
            {"x": 1000 * at_s, "text": label, "yref": "paper", "y": 1.08, "showarrow": False}
            for at_s, label in zip(times_s[own].tolist(), beats.labels[own], strict=True)
        ]
        unit = "mV" if recording.calibrated else "not calibrated"
        figure = _figure(lines, unit, start_s, start_s + _STRIP_S)
        figure["layout"]["annotations"] = labels
        return figure

    clearest = max(data.windows, key=lambda window: round(window.quality, 1))
    key = "Beats are N normal, S early atrial, V ventricular or Q unsure."
    yield Panel("ECG", strip(clearest.start_s), caption=f"A stretch of the clearest signal. {key}")
    longest = {e.kind: e for e in sorted(data.episodes, key=lambda e: e.end_s - e.start_s)}
    for episode in sorted(longest.values(), key=lambda e: e.start_s):
        figure = strip(max(data.start_s, episode.start_s - _STRIP_S / 3))
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}}
        shade |= {"x0": 1000 * episode.start_s, "x1": 1000 * episode.end_s}
        figure["layout"]["shapes"] = [shade | {"fillcolor": _ORANGE, "opacity": 0.15}]
        caption = f"The onset of the longest, of {duration(episode.end_s - episode.start_s)}."
        yield Panel(episode_label(episode.kind), figure, caption=caption)


def _poincare(nn_ms: FloatArray) -> Iterator[Panel]:
    pairs = np.column_stack((nn_ms[:-1], nn_ms[1:])).round()
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 10:
        return
    x, y = pairs[:: len(pairs) // _MOST_PAIRS + 1].T.tolist()
    marker = {"color": _BLUE, "size": 4, "opacity": 0.5}
    layout = {
        "height": 360,
        "xaxis": {"title": {"text": "Interval (ms)"}, "constrain": "domain"},
        "yaxis": {"title": {"text": "Next interval (ms)"}, "scaleanchor": "x"},
    }
    figure = {"data": [{"x": x, "y": y, "mode": "markers", "marker": marker}], "layout": layout}
    yield Panel("Poincaré plot", figure, caption="Each normal interval against the next.")


def _line(times_s: FloatArray, y: FloatArray) -> dict[str, Any]:
    return {
        "x": (1000 * times_s).tolist(),
        "y": np.where(np.isnan(y), np.array(None), y.round(3)).tolist(),
        "mode": "lines",
        "line": {"color": _BLUE, "width": 1.2},
    }


def _figure(lines: list[dict[str, Any]], unit: str, start_s: float, end_s: float) -> dict[str, Any]:
    time = {"type": "date", "range": [1000 * start_s, 1000 * end_s]}
    return {"data": lines, "layout": {"xaxis": time, "yaxis": {"title": {"text": unit}}}}


def _dated(figure: Mapping[str, Any], zone: tzinfo, has_date: bool) -> dict[str, Any]:
    """Spells out the times on date axes, which Plotly would show in each reader's own zone."""
    layout = dict(figure["layout"])
    axes = [key for key in layout if key.startswith("xaxis") and layout[key].get("type") == "date"]
    names = {key.replace("axis", "") for key in axes}

    def spelled(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [spelled(each) for each in value]
        if isinstance(value, int | float):
            return f"{datetime.fromtimestamp(value / 1000, zone):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        return value

    def changed(part: Mapping[str, Any], *keys: str) -> dict[str, Any]:
        on_dates = part.get("xaxis", part.get("xref", "x")) in names
        return {**part, **{key: spelled(part[key]) for key in keys if key in part and on_dates}}

    for key in axes:
        axis = layout[key]
        layout[key] = axis | {k: spelled(axis[k]) for k in ("range", "tick0") if k in axis}
        if not has_date:
            layout[key] |= {"tickformat": "%H:%M:%S", "hoverformat": "%H:%M:%S.%L"}
    for key in ("shapes", "annotations"):
        layout[key] = [changed(part, "x", "x0", "x1") for part in layout.get(key, ())]
    return {"data": [changed(t, "x", "x0", "base") for t in figure["data"]], "layout": layout}
