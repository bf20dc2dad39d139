"""The report of `heartloom analyze`, with the sensor's own view after it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from app.readers.reading import Recording
from app.reporting import document as layout
from app.reporting.clock import DAY_S
from app.reporting.document import Document
from app.sensors.recording import Results
from app.sensors.spec import Span, Trace
from frontend.views.spec import ViewData


def render(document: Document, recording: Recording, results: Results) -> str:
    view, clock = f"frontend.views.{recording.sensor.name}", document.material.clock
    if not (recording.traces and find_spec(view)):
        return layout.render(document)
    data = _view_data(recording, results, clock.start_s)
    last_day = [w for w in data.windows if w.start_s >= data.end_s - DAY_S]
    own = replace(data, start_s=max(clock.start_s, data.end_s - DAY_S), windows=last_day)
    panels = import_module(view).panels(own)
    pages = Environment(loader=PackageLoader("frontend"), autoescape=True)
    appendix = pages.get_template("analysis_panels.html").render(
        panels=panels,
        figures=[_dated(p.figure, clock.zone or UTC, bool(clock.zone)) for p in panels if p.figure],
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )
    return layout.render(document, Markup(appendix))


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
