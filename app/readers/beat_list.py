"""Heart rate, HRV and rhythm from beat times alone, in the form that the ECG pipeline gives."""

import numpy as np

from app.sensors.recording import Results, join
from app.sensors.rollup import summarise
from app.sensors.spec import LONG_S, SHORT_S, Beats, Span, Window
from app.sensors.strap.contact import garbled
from app.signals import hrv
from app.signals._arrays import FloatArray
from app.signals._stretches import runs
from app.signals.rhythm import Kind, extreme_rates, find_af

_RR_RANGE_S = (0.2, 3.0)
"""Without the ECG, a longer interval may be a pause or lost contact. It counts as unreadable."""


def analyse(times_s: FloatArray, rr_ms: FloatArray) -> Results:
    """`rr_ms` ends at each beat and is NaN after a gap. Windows lie on the grid of `times_s`."""
    rr_s = rr_ms / 1000
    unread = rr_s >= _RR_RANGE_S[1]
    unread[rr_s > 0] |= garbled(rr_s[rr_s > 0])
    usable = (rr_s >= _RR_RANGE_S[0]) & ~unread
    unreadable = [
        Span(Kind.UNREADABLE.value, float(times_s[first - 1]), float(times_s[last - 1]))
        for first, last in runs(unread).tolist()
    ]
    rr_s = np.where(usable, rr_s, np.nan)
    bounding_s = times_s[usable | np.roll(usable, -1)]
    af = [Span(e.kind.value, e.start_s, e.end_s) for e in find_af(bounding_s)]
    rates = [Span(e.kind.value, e.start_s, e.end_s) for e in extreme_rates(times_s, rr_s, usable)]
    normal = usable & np.isfinite(hrv.normal_intervals(times_s))
    for span in af:
        normal[slice(*times_s.searchsorted((span.start_s, span.end_s), "right"))] = False
    beats = Beats(times_s, np.where(normal, rr_ms, np.nan), "N" * rr_s.size)

    edges = np.arange(times_s[0] // SHORT_S, times_s[-1] // SHORT_S + 2) * SHORT_S
    slots = np.searchsorted(edges, times_s[usable], "right") - 1
    columns = (
        edges[:-1],
        np.bincount(slots, minlength=edges.size - 1),
        np.bincount(slots, rr_s[usable], edges.size - 1),
        np.diff(np.clip(edges, times_s[0], times_s[-1])),
        _seconds_in(af, edges),
        _seconds_in(unreadable, edges),
    )
    windows = [
        w for row in zip(*(c.tolist() for c in columns), strict=True) if (w := _window(*row))
    ]
    groups: dict[float, list[Window]] = {}
    for window in windows:
        groups.setdefault(window.start_s // LONG_S * LONG_S, []).append(window)
    summaries = [summarise(start_s, own, times_s, beats.nn_ms) for start_s, own in groups.items()]
    return Results(windows, summaries, join([*af, *rates, *unreadable]), beats, np.empty(0))


def _seconds_in(spans: list[Span], edges: FloatArray) -> FloatArray:
    """How much of each window the spans cover; they are in order and do not overlap."""
    corners = [edges[0], *(edge for span in spans for edge in (span.start_s, span.end_s))]
    covered = np.cumsum([0, *(s for span in spans for s in (0, span.end_s - span.start_s))])
    return np.asarray(np.diff(np.interp(edges, corners, covered)))


def _window(
    start_s: float, count: int, beating_s: float, held_s: float, af_s: float, unreadable_s: float
) -> Window | None:
    if not (count or unreadable_s):
        return None
    values = {"lead_off_s": 0.0, "unreadable_s": round(unreadable_s, 2)}
    quality = round(min(beating_s / SHORT_S, 1), 3)
    if count < 2 or beating_s < 0.4 * held_s:
        return Window(start_s, values, quality, "too few intervals for a rate")
    values["heart_rate"] = round(60 * count / beating_s, 2)
    values["af_burden"] = round(min(100 * af_s / max(held_s, 1), 100), 2)
    return Window(start_s, values, quality)
