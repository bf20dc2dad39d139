"""The mattress's night view: time in bed, exits and turns, rates, and a map of the sensors."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from app.sensors.mattress import SENSOR
from app.sensors.spec import SHORT_S, Trace, Window
from frontend.views import _strips
from frontend.views._strips import BLUE, GREEN, GREY, ORANGE, RED, Json
from frontend.views.spec import Panel, ViewData

_CHANNELS = SENSOR.inputs[0].channels
_STILL, _MOVING, _OUT, _LOST, _FAULT = "Still", "Moving", "Out of bed", "Signal lost", "Sensor off"
_COLOURS = {_STILL: BLUE, _MOVING: ORANGE, _OUT: GREEN, _LOST: RED, _FAULT: GREY}
_MOST_POINTS = 720
_STRIP_S = 20


def panels(data: ViewData) -> list[Panel]:
    if not data.windows:
        return [Panel("The night", caption="The mattress sent nothing in this period.")]
    found = [_night(data), _rates(data)]
    if mapped := [window for window in data.windows if window.detail]:
        found += [*_map(mapped[-1], data.windows[-1]), *_signal(data, mapped[-1])]
    return found


def _states(windows: Sequence[Window]) -> list[str]:
    """A bed that fell silent with no exit stays "lost" until there is a sign of life."""
    states, lost = [], False
    for window in windows:
        values = window.values
        lost = values.get("bed_signal_lost_s", lost) > 0
        if values.get("bed_movement_s"):
            states.append(_MOVING)
        elif "in_bed_s" not in values:
            states.append(_FAULT)
        elif lost:
            states.append(_LOST)
        else:
            states.append(_OUT if values.get("out_of_bed_s", 0) > values["in_bed_s"] else _STILL)
    return states


def _night(data: ViewData) -> Panel:
    windows, states = data.windows, _states(data.windows)
    rows = [state for state in _COLOURS if state in states or state in (_STILL, _MOVING, _OUT)]
    bars = [
        _bars(row, [w.start_s for w, state in zip(windows, states, strict=True) if state == row])
        for row in rows
    ]
    turns = _events("Turn", windows, "turns", "diamond", ORANGE)
    exits = _events("Exit", windows, "bed_exits", "triangle-up", GREEN)
    figure = _strips.chart("", *bars, turns, exits)
    order = [*rows, "Turn", "Exit"]
    figure["layout"]["showlegend"] = False
    figure["layout"]["yaxis"] = {
        "type": "category",
        "categoryarray": order,
        "range": [len(order) - 0.5, -0.5],
        "fixedrange": True,
        "automargin": True,
    }
    figure["layout"]["xaxis"]["range"] = _range_ms(windows)

    def total(metric: str, leave_out: str = "") -> float:
        pairs = zip(windows, states, strict=True)
        return sum(w.values.get(metric, 0) for w, state in pairs if state != leave_out)

    counted = any("turns" in window.values for window in windows)
    facts = [
        ("Time in bed", _duration(total("in_bed_s"))),
        ("Out of bed", _duration(total("out_of_bed_s", leave_out=_LOST))),
        ("Bed exits", f"{total('bed_exits'):.0f}"),
        ("Turns", f"{total('turns'):.0f}" if counted else "Not measured"),
        ("Moving", _duration(total("bed_movement_s"))),
    ]
    caption = "Out of bed means that no sensor feels anyone. Time in bed is not time asleep."
    if _LOST in states:
        facts.append(("Signal lost in bed", _duration(SHORT_S * states.count(_LOST))))
        caption += " Signal lost: heartbeat and breathing faded, and nobody was felt to leave."
    return Panel("The night", figure, facts, caption)


def _bars(state: str, starts_s: Sequence[float]) -> Json:
    runs = [
        [start_s for _, start_s in run]
        for _, run in groupby(enumerate(starts_s), lambda at: round(at[1] / SHORT_S) - at[0])
    ]
    colour = _COLOURS[state]
    return {
        "type": "scatter",
        "name": state,
        "mode": "lines+markers",
        "x": [ms for run in runs for ms in (1000 * run[0], 1000 * (run[-1] + SHORT_S), None)],
        "y": [state, state, None] * len(runs),
        "hovertext": [_duration(SHORT_S * len(run)) for run in runs for _ in range(3)],
        "hovertemplate": "%{x}, %{hovertext} in all",
        "line": {"color": colour, "width": 17},
        # Marks at the ends keep ten seconds visible in a whole night.
        "marker": {"symbol": "line-ns", "size": 12, "line": {"color": colour, "width": 1.5}},
    }


def _events(name: str, windows: Sequence[Window], metric: str, symbol: str, colour: str) -> Json:
    times_ms = [1000 * window.start_s for window in windows if window.values.get(metric)]
    return {
        "type": "scatter",
        "name": name,
        "mode": "markers",
        "x": times_ms,
        "y": [name] * len(times_ms),
        "marker": {"symbol": symbol, "size": 9, "color": colour},
        "hovertemplate": "%{x}",
    }


def _rates(data: ViewData) -> Panel:
    traces, facts = [], []
    for name, metric, colour in (
        ("Heart", "heart_rate", GREEN),
        ("Breathing", "respiratory_rate", BLUE),
    ):
        rates = [window.values.get(metric) for window in data.windows]
        traces.append(_strips.trend(name, data.windows, rates, colour))
        if len(rates) > _MOST_POINTS:
            traces[-1]["mode"] = "lines"
        text = "Not measured"
        if seen := [rate for rate in rates if rate is not None]:
            low, middle, high = np.percentile(seen, (5, 50, 95))
            text = f"{middle:.0f} /min ({low:.0f}–{high:.0f})"
        facts.append((f"{name} rate", text))
    if pauses_s := [e.end_s - e.start_s for e in data.episodes if e.kind == "apnoea"]:
        facts.append(("Pauses in breathing", f"{len(pauses_s)}, the longest {max(pauses_s):.0f} s"))
    figure = _strips.chart("per minute", *traces)
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    figure["layout"]["xaxis"]["range"] = _range_ms(data.windows)
    _strips.shade(figure, data.episodes, "apnoea", "Pause in breathing", RED)
    caption = "Above: the median, and the 5th to 95th percentile. Movement leaves gaps."
    return Panel("Heart and breathing", figure, facts, caption)


def _map(window: Window, last: Window) -> list[Panel]:
    assert window.detail
    swing_mv, channel = np.array(window.detail["swing_mv"]), window.detail["channel"]
    if swing_mv.size != len(_CHANNELS):
        return []
    cells = {
        "type": "heatmap",
        "x": list(range(1, 10)),
        "y": ["A, chest", "B, hips"],
        "z": swing_mv.reshape(2, 9).tolist(),
        "zmin": 0,
        "xgap": 3,
        "ygap": 3,
        "texttemplate": "%{z}",
        "colorscale": [[0, "#dbe9f8"], [1, "#174f8c"]],
        "colorbar": {"title": {"text": "mV"}, "thickness": 12},
        "hovertemplate": "%{y}, sensor %{x}: %{z} mV<extra></extra>",
    }
    row, column = divmod(channel, 9)
    frame = {"x0": column + 0.52, "x1": column + 1.48, "y0": row - 0.48, "y1": row + 0.48}
    layout = {
        "xaxis": {"title": {"text": "From the sleeper's left to right"}, "dtick": 1},
        "yaxis": {"autorange": "reversed", "automargin": True},
        "shapes": [{"type": "rect", **frame, "line": {"color": ORANGE, "width": 3}}],
    }
    side = ("Left", "Middle", "Right")[(swing_mv**2).reshape(2, 3, 3).sum(axis=(0, 2)).argmax()]
    facts = [("Side of the bed", side), ("Strongest sensor", _CHANNELS[channel])]
    caption = "Each sensor's swing (standard deviation) in the last 10 s of lying still"
    age_s = last.start_s - window.start_s
    caption += f", {_duration(age_s)} before the end of the signal." if age_s > 60 else "."
    return [Panel("The 18 sensors", {"data": [cells], "layout": layout}, facts, caption)]


def _signal(data: ViewData, mapped: Window) -> list[Panel]:
    assert mapped.detail
    channel = mapped.detail["channel"]

    def one(start_s: float, end_s: float) -> dict[str, Trace]:
        return {
            name: replace(t, x=t.x[[channel]]) for name, t in data.signal(start_s, end_s).items()
        }

    trace = _strips.latest(replace(data, signal=one), "pressure", _STRIP_S)
    if trace is None:
        return []
    figure = _strips.strip(trace, _CHANNELS[channel], "mV", (), "")
    figure["data"], figure["layout"]["showlegend"] = figure["data"][:1], False
    caption = f"The last {_STRIP_S} s, unfiltered: heartbeats ride on the slow wave of breathing."
    return [Panel(f"Sensor {_CHANNELS[channel]}", figure, caption=caption)]


def _range_ms(windows: Sequence[Window]) -> list[float]:
    return [1000 * windows[0].start_s, 1000 * (windows[-1].start_s + SHORT_S)]


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
