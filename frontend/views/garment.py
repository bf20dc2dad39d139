"""The worker's garment: the belt and the ECG, and their rates one breath or beat at a time."""

from collections.abc import Sequence

import numpy as np

from app.sensors.spec import SHORT_S, Span
from frontend.views import _strips
from frontend.views._strips import BLUE, GREEN, GREY, RED, Json
from frontend.views.spec import Panel, ViewData

_BELT_S = 90
_ECG_S = 10
_RECENT_S = 300


def panels(data: ViewData) -> list[Panel]:
    if not data.windows:
        return [Panel("Breathing", caption="The garment sent nothing in this period.")]
    return [_belt(data), _ecg(data), _one_by_one(data), _breathing_trend(data)]


def _belt(data: ViewData) -> Panel:
    facts = [("Breathing rate", _strips.rate(data.windows[-1], "respiratory_rate"))]
    trace = _strips.latest(data, "belt", _BELT_S)
    if trace is None:
        return Panel("Breathing belt", facts=facts, caption="No belt signal is held for this time.")
    breaths_s = data.annotations(*_strips.period_s(trace))[1]
    figure = _strips.strip(trace, "Belt", "stretch", breaths_s, "Breaths")
    _shade(figure, [e for e in data.episodes if e.end_s > trace.start_s])
    caption = f"The last {_BELT_S} s, unfiltered. The fast ripple of a walk is not counted."
    return Panel("Breathing belt", figure, facts, caption)


def _ecg(data: ViewData) -> Panel:
    facts = [("Heart rate", _strips.rate(data.windows[-1], "heart_rate"))]
    trace = _strips.latest(data, "ecg", _ECG_S)
    if trace is None:
        return Panel("ECG", facts=facts, caption="No ECG is held for this time.")
    figure = _strips.strip(
        trace, "Lead I", "mV", data.annotations(*_strips.period_s(trace))[0], "Beats"
    )
    return Panel("ECG", figure, facts, f"The last {_ECG_S} s. Not drawn to the scale of ECG paper.")


def _one_by_one(data: ViewData) -> Panel:
    """Equations 13 and 21 of Dosinas and others (2017)."""
    end_s = min(data.windows[-1].start_s + SHORT_S, data.end_s)
    start_s = max(end_s - _RECENT_S, data.start_s)
    beats_s, breaths_s = data.annotations(start_s, end_s)
    figure = _strips.chart(
        "per minute",
        _each(data, "Heart", beats_s, "heart_rate", 4, GREEN),
        _each(data, "Breathing", breaths_s, "respiratory_rate", 23, BLUE),
    )
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    _shade(figure, [e for e in data.episodes if e.end_s > start_s])
    caption = "The last five minutes: 60 s over each interval, where the rate could be measured."
    return Panel("Beat by beat, breath by breath", figure, caption=caption)


def _each(
    data: ViewData, name: str, marks_s: Sequence[float], metric: str, longest_s: float, colour: str
) -> Json:
    times_s = np.array(marks_s, float)
    measured = [w.start_s // SHORT_S for w in data.windows if w.values.get(metric)]
    sure = np.isin(times_s // SHORT_S, measured)
    intervals_s = np.diff(times_s)
    shown = sure[1:] & sure[:-1] & (intervals_s > 0) & (intervals_s < longest_s)
    dots = _strips.series(name, times_s[1:][shown], 60 / intervals_s[shown], colour, "markers")
    dots["marker"]["size"] = 5
    return dots


def _breathing_trend(data: ViewData) -> Panel:
    rates = [window.values.get("respiratory_rate") for window in data.windows]
    figure = _strips.chart("per minute", _strips.trend("Breathing", data.windows, rates, BLUE))
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    _shade(figure, data.episodes)
    pauses_s = [e.end_s - e.start_s for e in data.episodes if e.kind == "apnoea"]
    measured = sum(rate is not None for rate in rates)
    apnoeas = f"{len(pauses_s)}, the longest {max(pauses_s):.0f} s" if pauses_s else "None seen"
    facts = [
        ("Apnoeas of 10 s or more", apnoeas if measured or pauses_s else "Not measured"),
        ("Breathing measured", f"{measured / len(rates):.0%} of the time recorded"),
    ]
    return Panel("Breathing rate", figure, facts, "Every 10 s, over the 30 s before.")


def _shade(figure: Json, episodes: Sequence[Span]) -> None:
    _strips.shade(figure, episodes, "apnoea", "Apnoea", RED)
    _strips.shade(figure, episodes, "belt_off", "Belt off", GREY)
