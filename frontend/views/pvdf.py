"""The PVDF sensor: its signal, the heart rate by site, and how the site was told."""

from collections.abc import Mapping
from typing import Any

from app.sensors.spec import Window
from frontend.views import _strips
from frontend.views._strips import BLUE, GREEN, GREY, RED
from frontend.views.spec import Panel, ViewData

_SHOWN_S = 10
_COLOURS = {"chest": BLUE, "wrist": GREEN}


def panels(data: ViewData) -> list[Panel]:
    if not data.windows:
        return [Panel("PVDF signal", caption="The sensor sent nothing in this period.")]
    return [_signal(data), _rate_by_site(data), _distances(data)]


def _detail(window: Window) -> Mapping[str, Any]:
    return window.detail or {}


def _signal(data: ViewData) -> Panel:
    last = data.windows[-1]
    facts = [
        ("Heart rate", _strips.rate(last, "heart_rate")),
        ("Site", (_detail(last).get("site") or "not recognised").capitalize()),
    ]
    trace = _strips.latest(data, "pvdf", _SHOWN_S)
    if trace is None:
        return Panel("PVDF signal", facts=facts, caption="No signal is held for this time.")
    figure = _strips.strip(
        trace, "Film", "mV", data.annotations(*_strips.period_s(trace))[0], "Beats"
    )
    caption = f"The last {_SHOWN_S} s. On the chest a beat has two sounds, and one mark."
    return Panel("PVDF signal", figure, facts, caption)


def _rate_by_site(data: ViewData) -> Panel:
    lines, facts = [], []
    for site, colour in _COLOURS.items():
        here = [_detail(window).get("site") == site for window in data.windows]
        rates = [
            window.values.get("heart_rate") if on else None
            for window, on in zip(data.windows, here, strict=True)
        ]
        lines.append(_strips.trend(site.capitalize(), data.windows, rates, colour))
        facts.append((f"On the {site}", f"{sum(here) / len(here):.0%} of the time recorded"))
    figure = _strips.chart("per minute", *lines)
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    _strips.shade(figure, data.episodes, "no_heartbeat", "No heartbeat", RED)
    _strips.shade(figure, data.episodes, "lead_off", "Unplugged", GREY)
    return Panel("Heart rate by site", figure, facts, "Gaps are windows with no clear heartbeat.")


def _distances(data: ViewData) -> Panel:
    apart = [_detail(window).get("distances", {}) for window in data.windows]
    lines = [
        _strips.trend(f"To the {site} template", data.windows, [a.get(site) for a in apart], colour)
        for site, colour in _COLOURS.items()
    ]
    figure = _strips.chart("DTW distance", *lines)
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    caption = (
        "The lower line names the site, where there is a heartbeat. If the two stay close "
        "together, train templates for this sensor with heartloom train-pvdf."
    )
    return Panel("Chest or wrist", figure, caption=caption)
