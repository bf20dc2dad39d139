"""A heart-rate strap: its rate, its intervals, and what it cannot see."""

import numpy as np

from app.protocol.beat_grid import INTERVAL
from app.sensors.spec import LONG_S, SHORT_S
from app.sensors.strap import SENSOR
from app.signals._arrays import FloatArray
from frontend.views import _strips
from frontend.views._strips import BLUE, GREY, ORANGE
from frontend.views.spec import Panel, ViewData


def panels(data: ViewData) -> list[Panel]:
    if not data.windows:
        return [Panel("Heart rate", caption="The strap sent nothing in this period.")]
    end_s = min(data.windows[-1].start_s + SHORT_S, data.end_s)
    trace = data.signal(end_s - LONG_S, end_s).get("beats")
    if trace is None:
        gone = "The intervals of the last five minutes are not stored."
        return [_rate(data), Panel("Beat-to-beat intervals", caption=gone)]
    at = np.flatnonzero(np.isfinite(trace.x[INTERVAL]))
    times_s, rr_ms = trace.start_s + at / trace.fs, trace.x[INTERVAL, at]
    return [_rate(data), _tachogram(times_s, rr_ms), _poincare(times_s, rr_ms)]


def _rate(data: ViewData) -> Panel:
    rates = [window.values.get("heart_rate") for window in data.windows]
    figure = _strips.chart("per minute", _strips.trend("Heart rate", data.windows, rates, BLUE))
    _strips.shade(figure, data.episodes, "af", "AF", ORANGE)
    _strips.shade(figure, data.episodes, "lead_off", "No beats found", GREY)
    _strips.shade(figure, data.episodes, "unreadable", "Poor contact", GREY)
    lost_s = sum(window.values.get("lead_off_s", 0) for window in data.windows)
    facts = [
        ("Heart rate", _strips.rate(data.windows[-1], "heart_rate")),
        ("No beats found", f"{lost_s / (SHORT_S * len(rates)):.0%} of the time recorded"),
    ]
    caption = f"{SENSOR.unwatched} To the strap, an arrest looks like lost contact."
    return Panel("Heart rate", figure, facts, caption)


def _tachogram(times_s: FloatArray, rr_ms: FloatArray) -> Panel:
    figure = _strips.chart("ms", _strips.series("Interval", times_s, rr_ms, BLUE, "markers"))
    caption = "Each interval of the last five minutes, as the strap gave it."
    return Panel("Beat-to-beat intervals", figure, caption=caption)


def _poincare(times_s: FloatArray, rr_ms: FloatArray) -> Panel:
    follows = np.diff(times_s) < rr_ms[1:] / 1000 + 0.5
    cloud = _strips.series("Pairs of intervals", (), rr_ms[1:][follows], BLUE, "markers")
    figure = _strips.chart("The next interval, ms", cloud | {"x": rr_ms[:-1][follows].tolist()})
    figure["layout"]["xaxis"] = {"title": {"text": "Interval, ms"}}
    figure["layout"]["yaxis"] |= {"scaleanchor": "x"}
    caption = (
        "Sinus rhythm lies along the diagonal, early beats make side clusters, and AF spreads "
        "like a fan. AF found from intervals needs an ECG to confirm it."
    )
    return Panel("Poincaré plot", figure, caption=caption)
