"""One minute on the mattress: who is there, how they move, and their rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.sensors.mattress._bed import Bed, Run
from app.sensors.mattress._options import parse
from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Block, Span, Window
from app.signals._arrays import BoolArray
from app.signals.mattress._activity import lasting, runs
from app.signals.mattress._vitals import Vitals

_LOSS_S = 30
"""For how long a loss of signal is reported. Later the margin no longer shows how it began."""
_SETTLE_S = 2
_JUDGE_S = 20
"""Still signal for this long that gives neither rate is unreadable."""
_ENDLESS_MOVEMENT_S = 60


@dataclass(frozen=True)
class _Events:
    exits: list[Run]
    losses: list[Run]
    turns: list[int]
    apnoeas: list[Run]


def analyse(block: Block) -> Analysis:
    trace, options = block.traces["pressure"], parse(block.options)
    zero = round(-trace.start_s)
    sampled = np.isfinite(trace.x)
    starts = [
        start
        for start in range(zero, zero + BLOCK_S, SHORT_S)
        if sampled[:, round(start * trace.fs) : round((start + SHORT_S) * trace.fs)].any()
    ]
    if not starts:
        return Analysis()

    bed = Bed(trace, options)
    activity = bed.activity
    events = _Events(*bed.silences(zero - _LOSS_S), bed.turns(), bed.apnoeas())
    lost, unreadable = np.zeros_like(activity.held), lasting(activity.moving, _ENDLESS_MOVEMENT_S)
    for onset, end in events.losses:
        lost[onset : min(end, onset + _LOSS_S)] = True

    windows = []
    for start in starts:
        here = slice(start, start + SHORT_S)
        found, still_s = _rates(bed, start, options.window_s, block.method)
        values = _rate_values(found, events, start)
        if not values and still_s >= min(_JUDGE_S, options.window_s):
            unreadable[here] = activity.still[here]
        values |= {"lead_off_s": activity.flat[here].sum(), "unreadable_s": unreadable[here].sum()}
        if (activity.held & ~activity.flat)[here].any():
            values |= _bed_values(bed, events, lost, start)
        reason = "the signal faded with no sign of leaving" if lost[here].any() else found.reason
        quality = (
            found.quality if activity.still[here].any() else float(activity.quiet[here].mean())
        )
        measured = {name: round(float(value), 2) for name, value in values.items()}
        windows.append(
            Window(start - zero, measured, round(quality, 2), reason, _detail(bed, start, found))
        )

    kinds = {
        "movement": runs(activity.moving),
        "nobody_sensed": runs(activity.quiet & ~lost),
        "signal_lost": runs(lost),
        "apnoea": events.apnoeas,
        "lead_off": runs(activity.flat),
        "unreadable": runs(unreadable),
    }
    episodes = [
        Span(kind, max(first - zero, 0), min(end - zero, BLOCK_S))
        for kind, spans in kinds.items()
        for first, end in spans
        if end > zero and first < zero + BLOCK_S
    ]
    return Analysis(windows, episodes)


def _rates(bed: Bed, start: int, window_s: int, method: str) -> tuple[Vitals, int]:
    """The rates over the stretch that ends with a window, and how many seconds that gave."""
    activity, end = bed.activity, start + SHORT_S
    for seconds, reason in (
        (activity.flat, "the signal is flat or railed"),
        (activity.moving, "movement"),
        (activity.quiet, "nobody is sensed in the bed"),
    ):
        if seconds[start:end].any():
            return Vitals(reason=reason), 0
    first = max(end - window_s, 0)
    disturbed = np.flatnonzero((activity.held & ~activity.still)[first:end])
    if disturbed.size and method != "auto":
        return Vitals(reason=f"not yet {window_s} s of lying still"), 0
    if disturbed.size:
        first += int(disturbed[-1]) + 1 + _SETTLE_S
    found = bed.vitals(first, end, method) if activity.still[start:end].any() else None
    if found is None:
        return Vitals(reason="too little still signal for a rate"), 0
    return found, int(activity.still[first:end].sum())


def _rate_values(found: Vitals, events: _Events, start: int) -> dict[str, float]:
    values = {"heart_rate": found.heart_rate, "respiratory_rate": found.respiratory_rate}
    end = start + SHORT_S
    if pauses := [min(stop, end) - on for on, stop in events.apnoeas if on < end and stop > start]:
        values |= {"respiratory_rate": None, "apnoea_s": max(pauses)}
    elif found.respiratory_rate:
        values["apnoea_s"] = 0
    # Only a sign of life ends a loss of signal: an empty bed looks the same, so it says nothing.
    if found.heart_rate or values["respiratory_rate"]:
        values["bed_signal_lost_s"] = 0
    return {name: value for name, value in values.items() if value is not None}


def _bed_values(bed: Bed, events: _Events, lost: BoolArray, start: int) -> dict[str, float]:
    activity, end = bed.activity, start + SHORT_S
    values = {
        "in_bed_s": float((activity.still | activity.moving)[start:end].sum()),
        "bed_movement_s": float(activity.moving[start:end].sum()),
        "bed_exits": sum(start <= onset < end for onset, _ in events.exits),
    }
    if bed.has_regions:
        values["turns"] = sum(start <= turn < end for turn in events.turns)
    if lost[start:end].any():
        onset, stop = next(run for run in reversed(events.losses) if run[0] < end)
        values["bed_signal_lost_s"] = min(stop, end) - onset
    else:
        values["out_of_bed_s"] = float(activity.quiet[start:end].sum())
    return values


def _detail(bed: Bed, start: int, found: Vitals) -> dict[str, Any] | None:
    """Each sensor's swing in mV while the body lies still, and the strongest of them."""
    if found.channel is None or not bed.activity.still[start : start + SHORT_S].all():
        return None
    swing_mv = np.sqrt(bed.activity.variances(start, start + SHORT_S))
    return {"channel": found.channel, "swing_mv": [float(f"{mv:.2g}") for mv in swing_mv]}
