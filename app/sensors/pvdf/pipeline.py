"""A minute of the film's signal to a site and a rate every 10 s, and the loss of a heartbeat."""

from functools import cache

import numpy as np

from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Beats, Block, Span, Trace, Window
from app.signals._arrays import FloatArray
from app.signals._stretches import flat
from app.signals.pvdf import Templates, heart_rate
from app.signals.pvdf._film import LEAST_S
from app.signals.pvdf._rate import Reading
from app.signals.pvdf._silence import silences

_LEAST_SILENCE_S = 4.0


def analyse(block: Block) -> Analysis:
    trace = block.traces["pvdf"]
    x = trace.x[0]
    t = trace.start_s + np.arange(len(x)) / trace.fs
    held, is_flat = np.isfinite(x), flat(x, trace.fs)
    given = block.options.get("templates")
    templates = Templates.from_json(given) if given else None

    @cache
    def read(start_s: int) -> tuple[Reading, FloatArray]:
        """Over the 10 s up to the window's last sample, so a partial window is as good as any."""
        own = np.flatnonzero(held & (t >= start_s) & (t < start_s + SHORT_S))
        if not len(own):
            return Reading(), np.empty(0)
        first = max(0, own[-1] + 1 - round(SHORT_S * trace.fs))
        reading = heart_rate(x[first : own[-1] + 1], trace.fs, block.method, templates)
        return reading, t[first] + reading.beats_s

    def silences_up_to(start_s: int) -> list[tuple[float, float]]:
        """Judged by the beats of the latest earlier window that has any, else by its own."""
        for at_s in (*range(start_s - SHORT_S, round(trace.start_s) - 1, -SHORT_S), start_s):
            if len(earlier_s := read(at_s)[1]):
                beats_s = np.union1d(earlier_s, read(start_s)[1])
                return _silences(trace, beats_s, at_s, start_s + SHORT_S)
        return []

    windows, episodes, beats = [], [], [np.empty(0)]
    for start_s in range(0, BLOCK_S, SHORT_S):
        inside = held & (t >= start_s) & (t < start_s + SHORT_S)
        if not inside.any():
            continue
        reading, beats_s = read(start_s)
        own_s = beats_s[(beats_s >= start_s) & (beats_s < start_s + SHORT_S)]
        flat_s = float((inside & is_flat).sum() / trace.fs)
        live_s = float(inside.sum() / trace.fs) - flat_s
        beats.append(own_s)

        spacing_s = np.diff(np.concatenate([[t[inside][0]], own_s, [t[inside][-1]]]))
        steady = len(own_s) and spacing_s.max() < _LEAST_SILENCE_S / 2
        quiet = [] if steady else [s for s in silences_up_to(start_s) if s[1] > start_s]
        episodes += [Span("no_heartbeat", max(a, start_s), b) for a, b in quiet]
        silent_s = max((b - a for a, b in quiet), default=0.0)
        # A sensor that has only just been switched on is not yet unreadable.
        begun = (held & (t < start_s + SHORT_S)).sum() > 2 * LEAST_S * trace.fs
        windows.append(_window(start_s, reading, flat_s, live_s, silent_s, begun))
        if flat_s > SHORT_S / 2:
            off_s = t[inside & is_flat]
            episodes.append(Span("lead_off", float(off_s[0]), float(off_s[-1])))

    times_s = np.concatenate(beats)
    # Beats are placed to 20 ms, which is too coarse for HRV, and are not classified.
    return Analysis(
        windows, episodes, Beats(times_s, np.full(len(times_s), np.nan), "Q" * len(times_s))
    )


def _silences(
    trace: Trace, beats_s: FloatArray, start_s: float, end_s: float
) -> list[tuple[float, float]]:
    first, last = (max(0, round((t - trace.start_s) * trace.fs)) for t in (start_s, end_s))
    found = silences(trace.x[0, first:last], trace.fs, beats_s - start_s)
    return [(start_s + a, min(start_s + b, end_s)) for a, b in found if b - a >= _LEAST_SILENCE_S]


def _window(
    start_s: int, reading: Reading, flat_s: float, live_s: float, silent_s: float, begun: bool
) -> Window:
    values = {"lead_off_s": flat_s, "unreadable_s": 0.0}
    reason = reading.reason
    if flat_s > max(live_s, SHORT_S / 2):
        reading, reason = Reading(), "the signal is flat or railed"
    if reading.site:
        values |= {"on_chest_s": 0.0, "on_wrist_s": 0.0, f"on_{reading.site}_s": live_s}
    if silent_s:
        values["no_heartbeat_s"] = silent_s
        reason = "the heartbeat has stopped, or the sensor has left the skin"
    elif reading.bpm:
        values |= {"heart_rate": reading.bpm, "no_heartbeat_s": 0.0}
    elif begun:
        values["unreadable_s"] = live_s
    detail = {site: round(distance, 1) for site, distance in reading.distances.items()}
    return Window(
        start_s,
        {name: round(value, 2) for name, value in values.items()},
        round(reading.quality, 2) if reason is None else 0.0,
        reason,
        {"site": reading.site, "distances": detail},
    )
