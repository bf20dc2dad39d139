"""The piezoelectric array's view: pulse waves, their transit time and velocity, and blood flow."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.sensors.spec import SHORT_S, Trace, Window
from app.signals._arrays import FloatArray
from frontend.views.spec import Panel, ViewData

_SHOWN_S = 10
_MARGIN_S = 5
_MOST_POINTS = 1500
_RANGE_DB = 30
_BLUE, _ORANGE, _GREEN = "#3a86d4", "#d9772b", "#2a9d8f"


def panels(data: ViewData) -> list[Panel]:
    if not data.windows:
        return [Panel("Pulse waves", caption="The array sent nothing in this period.")]
    last = data.windows[-1]
    end_s = min(last.start_s + SHORT_S, data.end_s)
    traces = data.signal(end_s - 2 * _SHOWN_S - _MARGIN_S, end_s + _MARGIN_S)
    return [
        _waves(data, traces.get("pulse"), end_s),
        _wave_velocity(data.windows),
        _spectrogram(last, traces.get("doppler"), end_s),
        _flow(data.windows),
    ]


def _shown(trace: Trace | None, end_s: float) -> tuple[float, float] | None:
    """The last ten seconds before `end_s` that end with a sample; live, `end_s` is yet to come."""
    if trace is None:
        return None
    held_s = trace.start_s + np.flatnonzero(np.isfinite(trace.x).any(axis=0)) / trace.fs
    held_s = held_s[held_s <= end_s]
    return (float(held_s[-1]) - _SHOWN_S, float(held_s[-1])) if len(held_s) else None


def _waves(data: ViewData, trace: Trace | None, end_s: float) -> Panel:
    last = data.windows[-1]
    facts = [("Pulse rate", _fact(last, "heart_rate", "{:.0f} /min", last.reason))]
    shown = _shown(trace, end_s)
    if trace is None or shown is None:
        return Panel("Pulse waves", facts=facts, caption="No pulse wave is held for this time.")
    times_s = trace.start_s + np.arange(trace.x.shape[1]) / trace.fs
    keep = np.flatnonzero((times_s >= shown[0]) & (times_s <= shown[1]))
    keep = keep[:: max(1, len(keep) // _MOST_POINTS)]
    # A mean over one mains cycle keeps hum out of the picture.
    size = min(max(1, round(0.02 * trace.fs)), len(times_s))
    waves = [np.convolve(x, np.ones(size) / size, "same") for x in trace.x]
    lines = [
        _line(name, times_s[keep], x[keep], colour)
        for name, x, colour in zip(("Near", "Far"), waves, (_BLUE, _ORANGE), strict=False)
    ]
    beats_s = np.array(data.annotations(*shown)[0], dtype=float)
    beats = _line("Beats", beats_s, np.interp(beats_s, times_s, waves[0]), _GREEN)
    beats |= {"mode": "markers", "marker": {"color": _GREEN, "size": 8}}
    caption = "The last ten seconds, smoothed over 20 ms. Each beat is marked at its steepest rise."
    return Panel("Pulse waves", _figure([*lines, beats], "mV"), facts, caption)


def _wave_velocity(windows: Sequence[Window]) -> Panel:
    last = windows[-1]
    detail = last.detail or {}
    transit = _fact(last, "pulse_transit", "{:.2f} ms")
    if "transit_error_ms" in detail:
        transit = transit.replace(" ms", f" ± {detail['transit_error_ms']:.2f} ms")
    why = detail.get("no_velocity", last.reason)
    facts = [
        ("Velocity", _fact(last, "pulse_wave_velocity", "{:.1f} m/s", why)),
        ("Transit time", transit),
    ]
    figure = None
    if any("pulse_transit" in window.values for window in windows):
        lines = [
            _trend("Velocity", windows, "pulse_wave_velocity", _BLUE),
            _trend("Transit time", windows, "pulse_transit", _ORANGE) | {"yaxis": "y2"},
        ]
        figure = _figure(lines, "m/s")
        figure["layout"]["yaxis"] |= {"domain": [0.54, 1], "rangemode": "tozero"}
        figure["layout"]["yaxis2"] = {
            "title": {"text": "ms"},
            "domain": [0, 0.46],
            "rangemode": "tozero",
        }
        figure["layout"]["xaxis"]["anchor"] = "y2"
    caption = (
        "From the delay between the two rising edges; ± is its standard error. This is the "
        "velocity at the array, not the carotid–femoral one that guidelines quote."
    )
    return Panel("Pulse-wave velocity", figure, facts, caption)


def _spectrogram(last: Window, trace: Trace | None, end_s: float) -> Panel:
    from app.signals.doppler._velocity import spectrogram, velocity

    title = "Blood-flow spectrogram"
    shown = _shown(trace, end_s)
    if trace is None or shown is None:
        return Panel(title, caption="No Doppler signal is held for this time.")
    theta_deg, alpha_deg = ((last.detail or {}).get(name, 0) for name in ("theta_deg", "alpha_deg"))
    maps: list[dict[str, Any]] = []
    for part in spectrogram(trace.x[0], trace.fs, theta_deg, alpha_deg):
        times_s = trace.start_s + part.times_s
        keep = (times_s >= shown[0]) & (times_s <= shown[1])
        if keep.any():
            maps.append(_heatmap(times_s[keep], 100 * part.speed_m_s, part.power[keep], not maps))
    if not maps:
        return Panel(title, caption="The Doppler signal is flat or too short.")

    times_s, speed_m_s = velocity(trace.x[0], trace.fs, theta_deg=theta_deg, alpha_deg=alpha_deg)
    breaks = np.flatnonzero(np.diff(times_s) > 0.1) + 1
    times_s = np.insert(times_s, breaks, times_s[breaks - 1])
    speed = _line(
        "Speed", trace.start_s + times_s, np.insert(100 * speed_m_s, breaks, np.nan), "#ff5a5f"
    )
    figure = _figure([*maps, speed], "cm/s")
    figure["layout"]["xaxis"]["range"] = [1000 * t for t in shown]
    top = min(maps[0]["y"][-1], max(40, 130 * speed_m_s.max(initial=0)))
    figure["layout"]["yaxis"]["range"] = [0, float(top)]
    caption = (
        "Burg spectra of order 10 over 0.4 s, and the speed where flow stands out from noise. "
        f"It assumes beam angles of {theta_deg:g}° and {alpha_deg:g}°; wider ones mean faster flow."
    )
    return Panel(title, figure, caption=caption)


def _heatmap(
    times_s: FloatArray, speed_cm_s: FloatArray, power: FloatArray, first: bool
) -> dict[str, Any]:
    level_db = 10 * np.log10(power.clip(1e-30))
    level_db -= np.median(level_db.max(axis=1))
    return {
        "type": "heatmap",
        "name": "Power",
        "x": _plain(1000 * times_s, 0),
        "y": _plain(speed_cm_s, 2),
        "z": np.rint(level_db.T.clip(-_RANGE_DB, 0)).astype(int).tolist(),
        "zmin": -_RANGE_DB,
        "zmax": 0,
        "zsmooth": "best",
        "colorscale": "Viridis",
        "showscale": first,
        "colorbar": {"title": {"text": "dB"}, "thickness": 12},
        "hovertemplate": "%{y:.0f} cm/s: %{z} dB<extra></extra>",
    }


def _flow(windows: Sequence[Window]) -> Panel:
    metrics = (("Peak", "peak_blood_speed", _ORANGE), ("Mean", "blood_speed", _BLUE))
    facts = [(name, _fact(windows[-1], metric, "{:.0f} cm/s")) for name, metric, _ in metrics]
    if not any("blood_speed" in window.values for window in windows):
        return Panel("Blood-flow speed", caption="No flow was measured in this period.")
    figure = _figure([_trend(name, windows, *rest) for name, *rest in metrics], "cm/s")
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    return Panel("Blood-flow speed", figure, facts)


def _fact(window: Window, metric: str, form: str, why: str | None = None) -> str:
    if metric in window.values:
        return form.format(window.values[metric])
    return f"Not measured: {why}" if why else "Not measured"


def _trend(name: str, windows: Sequence[Window], metric: str, colour: str) -> dict[str, Any]:
    """A metric's line, broken wherever a window is missing or did not measure it."""
    times_s = np.array([window.start_s for window in windows], dtype=float)
    values = np.array([window.values.get(metric, np.nan) for window in windows], dtype=float)
    gaps = np.flatnonzero(np.diff(times_s) > 1.5 * SHORT_S) + 1
    times_s = np.insert(times_s, gaps, times_s[gaps - 1] + SHORT_S)
    line = _line(name, times_s, np.insert(values, gaps, np.nan), colour)
    return line | {"mode": "lines+markers", "marker": {"size": 3}}


def _line(name: str, times_s: FloatArray, y: FloatArray, colour: str) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": _plain(1000 * times_s, 0),
        "y": _plain(y, 3),
        "line": {"color": colour, "width": 1.5},
    }


def _plain(values: FloatArray, digits: int) -> list[float | None]:
    return [v if np.isfinite(v) else None for v in values.round(digits).tolist()]


def _figure(traces: Sequence[Mapping[str, Any]], unit: str) -> dict[str, Any]:
    layout = {
        "xaxis": {"type": "date"},
        "yaxis": {"title": {"text": unit}},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
    return {"data": list(traces), "layout": layout}
