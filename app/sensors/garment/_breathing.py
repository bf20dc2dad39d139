"""The belt's half of the garment: a breathing rate for each window, apnoeas, and a belt off."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Span, Trace, Window
from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import flat, runs
from app.signals.respiration._belt import off
from app.signals.respiration._breaths import Breathing, find_breathing
from app.signals.respiration._rates import LEAST_APNOEA_S, Course, follow

_SETTLING_S = 40.0
"""Slow breathing takes this long to give a first rate."""
_UNDRESSING_S = 20.0


def analyse_belt(belt: Trace, ecg: Trace, beats_s: FloatArray, method: str) -> Analysis:
    x = belt.x[0]
    t = belt.start_s + np.arange(len(x)) / belt.fs
    parts = [
        _without_heartbeats(
            replace(
                part,
                start_s=part.start_s + belt.start_s,
                end_s=part.end_s + belt.start_s,
                times_s=part.times_s + belt.start_s,
            ),
            beats_s,
        )
        for part in find_breathing(x, belt.fs, method)
    ]
    course = follow(parts)
    held, is_off = np.isfinite(x), off(x, belt.fs)
    apnoeas = []
    for start_s, end_s in course.pauses:
        if _undressed(ecg, start_s, end_s) or _slack(is_off, t, course, start_s):
            is_off |= held & (t >= start_s) & (t < end_s)
        else:
            apnoeas.append(Span("apnoea", start_s, end_s))

    windows = []
    for start_s in range(0, BLOCK_S, SHORT_S):
        inside = held & (t >= start_s) & (t < start_s + SHORT_S)
        if inside.any():
            end_s = min(float(t[inside][-1]) + 1 / belt.fs, start_s + SHORT_S)
            off_s = float((inside & is_off).sum() / belt.fs)
            live_s = float(inside.sum() / belt.fs) - off_s
            settled = (held & ~is_off & (t < end_s)).sum() > _SETTLING_S * belt.fs
            windows.append(_window(course, apnoeas, (start_s, end_s), off_s, live_s, settled))

    spans = apnoeas + [Span("belt_off", t[a], t[b - 1] + 1 / belt.fs) for a, b in runs(is_off)]
    episodes = [
        Span(span.kind, float(max(span.start_s, 0)), float(min(span.end_s, BLOCK_S)))
        for span in spans
        if span.end_s > 0 and span.start_s < BLOCK_S
    ]
    breaths_s = course.times_s[(course.times_s >= 0) & (course.times_s < BLOCK_S)]
    return Analysis(windows, episodes, breaths_s=breaths_s)


def _window(
    course: Course,
    apnoeas: list[Span],
    period_s: tuple[float, float],
    off_s: float,
    live_s: float,
    settled: bool,
) -> Window:
    start_s, end_s = period_s
    values = {"belt_off_s": round(off_s, 2), "lead_off_s": round(off_s, 2), "unreadable_s": 0.0}
    pause_s = max(
        (min(a.end_s, end_s) - a.start_s for a in apnoeas if a.end_s > start_s), default=0.0
    )
    if pause_s >= LEAST_APNOEA_S:
        values["apnoea_s"] = round(pause_s, 1)
    if pause_s >= 2 * LEAST_APNOEA_S:
        return Window(start_s, values | {"respiratory_rate": 0.0})
    if off_s > live_s:
        return Window(start_s, values, 0.0, "the belt is off: its signal is flat, railed or slack")
    if measured := course.rate(end_s):
        rate, quality = measured
        values = {"apnoea_s": 0.0, **values, "respiratory_rate": round(rate, 2)}
        return Window(start_s, values, round(quality, 2))
    if any(a.start_s < end_s and a.end_s > end_s - _SETTLING_S for a in apnoeas):
        return Window(start_s, values, 0.5, "too few breaths for a rate, around a pause")
    if not settled:
        return Window(start_s, values, 0.0, "too little belt signal for a breathing rate")
    values["unreadable_s"] = round(live_s, 2)
    return Window(start_s, values, 0.0, "no steady breaths stand out from the belt's noise")


def _without_heartbeats(part: Breathing, beats_s: FloatArray) -> Breathing:
    """Drops waves that come at the heart's own rate: in a long apnoea, nothing else is left."""
    if len(part.times_s) < 3 or len(beats_s) < 3:
        return part
    heart_s = np.interp(part.times_s, beats_s, _usual_interval_s(beats_s))
    real = np.abs(_usual_interval_s(part.times_s) / heart_s - 1) > 0.1
    return replace(part, times_s=part.times_s[real], swings=part.swings[real])


def _usual_interval_s(times_s: FloatArray) -> FloatArray:
    size = min(7, len(times_s) | 1)
    return np.asarray(ndimage.median_filter(np.gradient(times_s), size, mode="mirror"))


def _undressed(ecg: Trace, start_s: float, end_s: float) -> bool:
    """Whether the electrodes came off as the belt fell still, and stayed off for most of that."""
    for first_s, last_s in ecg.start_s + runs(flat(ecg.x[0], ecg.fs)) / ecg.fs:
        lasting = last_s > (start_s + end_s) / 2
        if abs(first_s - start_s) < _UNDRESSING_S and lasting:
            return True
    return False


def _slack(is_off: BoolArray, t: FloatArray, course: Course, start_s: float) -> bool:
    """Whether the belt has been off since the last breath: plugged in, but not yet worn."""
    last_s = course.times_s[course.times_s <= start_s][-1]
    return bool(is_off[(t > last_s) & (t < start_s)].any())
