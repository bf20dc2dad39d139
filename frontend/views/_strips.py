"""Charts for sensors of one or two channels: a strip of the latest signal, and trends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from app.sensors.spec import SHORT_S, Span, Trace, Window
from frontend.views.spec import ViewData

BLUE, ORANGE, GREEN, RED, GREY = "#3a86d4", "#d9772b", "#2a9d8f", "#e5484d", "#8b8d98"
Json = dict[str, Any]

_MOST_POINTS = 3000
_MOST_SHADED = 100


def latest(data: ViewData, name: str, length_s: float) -> Trace | None:
    """The last `length_s` of one input that end with a sample."""
    end_s = min(data.windows[-1].start_s + SHORT_S, data.end_s)
    trace = data.signal(end_s - length_s - SHORT_S, end_s).get(name)
    if trace is None or not np.isfinite(trace.x).any():
        return None
    last = int(np.flatnonzero(np.isfinite(trace.x[0]))[-1]) + 1
    first = max(0, last - round(length_s * trace.fs))
    return Trace(trace.x[:, first:last], trace.fs, trace.start_s + first / trace.fs)


def period_s(trace: Trace) -> tuple[float, float]:
    return trace.start_s, trace.start_s + trace.x.shape[1] / trace.fs


def strip(trace: Trace, label: str, unit: str, marks_s: Sequence[float], mark: str) -> Json:
    """The signal, with a row of marks above it."""
    x = trace.x[0]
    at = np.arange(len(x))
    if (step := 2 * len(x) // _MOST_POINTS) > 2:
        # Each group's extremes, so that thinning loses no spike and no gap.
        groups = x[: len(x) // step * step].reshape(-1, step)
        extremes = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0)
        at = (extremes + step * np.arange(len(groups))).T.ravel()
    height = np.nanmax(x) + 0.08 * (np.nanmax(x) - np.nanmin(x))
    marks = series(mark, marks_s, np.full(len(marks_s), height), ORANGE, "markers")
    marks["marker"] |= {"symbol": "triangle-down", "size": 8}
    marks["hovertemplate"] = "%{x}"
    figure = chart(unit, series(label, trace.start_s + at / trace.fs, x[at], BLUE), marks)
    figure["layout"]["xaxis"]["range"] = [1000 * t for t in period_s(trace)]
    return figure


def trend(
    name: str, windows: Sequence[Window], values: Sequence[float | None], colour: str
) -> Json:
    """One value for each window. The line breaks at a None, and where windows are missing."""
    points: list[tuple[float, float | None]] = []
    for window, value in zip(windows, values, strict=True):
        if points and window.start_s - points[-1][0] > 1.5 * SHORT_S:
            points.append((points[-1][0] + SHORT_S, None))
        points.append((window.start_s, value))
    times_s, y = np.array(points, float).T
    return series(name, times_s, y, colour, "lines+markers")


def series(name: str, times_s: ArrayLike, y: ArrayLike, colour: str, mode: str = "lines") -> Json:
    return {
        "type": "scatter",
        "name": name,
        "mode": mode,
        "x": np.rint(1000 * np.asarray(times_s, float)).tolist(),
        "y": [None if np.isnan(v) else round(v, 3) for v in np.asarray(y, float).tolist()],
        "line": {"color": colour, "width": 1.3},
        "marker": {"color": colour, "size": 3},
    }


def chart(unit: str, *traces: Json) -> Json:
    return {
        "data": list(traces),
        "layout": {
            "showlegend": True,
            "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02},
            "xaxis": {"type": "date"},
            "yaxis": {"title": {"text": unit}},
        },
    }


def shade(figure: Json, spans: Sequence[Span], kind: str, name: str, colour: str) -> None:
    """Marks the latest episodes of one kind, and names them in the legend."""
    chosen = [span for span in spans if span.kind == kind][-_MOST_SHADED:]
    figure["layout"].setdefault("shapes", []).extend(
        {
            "type": "rect",
            "x0": 1000 * span.start_s,
            "x1": 1000 * span.end_s,
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "fillcolor": colour,
            "opacity": 0.25,
            "line": {"color": colour, "width": 1},
            "layer": "below",
            "name": name,
            "showlegend": span is chosen[0],
        }
        for span in chosen
    )


def rate(window: Window, metric: str) -> str:
    value = window.values.get(metric)
    if value is None:
        return f"Not measured: {window.reason}" if window.reason else "Not measured"
    return f"{value:.0f} /min"
