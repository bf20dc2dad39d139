"""What corrections change in the 10 s windows."""

import math
from collections import defaultdict

import numpy as np

from app.corrections import spans
from app.corrections.record import ASYSTOLE_S, FAULTS, Record, covered_by
from app.sensors.spec import SHORT_S
from app.signals._arrays import FloatArray

_COUNTS = {"ventricular_beats": "V", "supraventricular_beats": "S", "paced_beats": "/"}
_ENDED = {"pauses": "pause", "ventricular_runs": "ventricular_run"}
_SO_FAR = {kind: f"{kind}_s" for kind in ("vf", "vt", "svt", "bigeminy", "trigeminy")}
_SO_FAR["asystole"] = "longest_pause_s"
_ARRESTS = ("vf", "vt", "asystole")
MEMORY_S = 120
"""A length so far counts back this far at most, as in a pass of the engine."""


def changes(
    machine: Record, corrected: Record, start_s: int, end_s: int
) -> dict[int, dict[str, float | None]]:
    """By window start, the metrics that come out differently; None for one no longer measured.

    Both records are measured alike, so a value that no correction affects stays the engine's.
    """
    edges_s = np.arange(start_s, end_s + 1, SHORT_S, dtype=np.float64)
    before, after = _measure(machine, edges_s), _measure(corrected, edges_s)
    found: dict[int, dict[str, float | None]] = defaultdict(dict)
    for name, values in after.items():
        differs = ~np.isclose(values, before[name], rtol=0, atol=0.025, equal_nan=True)
        for at_s, value in zip(
            edges_s[:-1][differs].tolist(), values[differs].tolist(), strict=True
        ):
            found[int(at_s)][name] = None if math.isnan(value) else round(value, 2)
    return found


def _measure(record: Record, edges_s: FloatArray) -> dict[str, FloatArray]:
    count, starts_s, ends_s = len(edges_s) - 1, edges_s[:-1], edges_s[1:]
    beats = record.only(slice(*record.times_s.searchsorted(edges_s[[0, -1]])))
    slots = edges_s.searchsorted(beats.times_s, "right") - 1

    def seconds_in(*kinds: str) -> FloatArray:
        return spans.shared_s(starts_s, ends_s, covered_by(record.episodes, kinds))

    values = {
        name: np.bincount(slots[beats.labels == label], minlength=count).astype(np.float64)
        for name, label in _COUNTS.items()
    }
    for name, kind in _ENDED.items():
        ended_s = [e.end_s for e in record.episodes if e.kind == kind]
        values[name] = np.histogram(ended_s, edges_s)[0].astype(np.float64)
    values |= {name: np.zeros(count) for name in _SO_FAR.values()}
    np.fmax.at(values["longest_pause_s"], slots, beats.rr_s)
    for e in record.episodes:
        if name := _SO_FAR.get(e.kind, ""):
            own = slice(ends_s.searchsorted(e.start_s, "right"), starts_s.searchsorted(e.end_s))
            so_far_s = (np.minimum(ends_s[own], e.end_s) - e.start_s).clip(0.03, MEMORY_S)
            values[name][own] = np.maximum(values[name][own], so_far_s)
    values["af_burden"] = 100 * seconds_in("af") / SHORT_S

    held_s = spans.shared_s(starts_s, ends_s, record.held)
    timed = beats.rr_s < ASYSTOLE_S
    intervals = np.bincount(slots[timed], minlength=count)
    beating_s = np.bincount(slots[timed], beats.rr_s[timed], count)
    enough = (intervals >= 2) & (beating_s >= 0.4 * held_s) & (seconds_in("vf", "asystole") == 0)
    values["heart_rate"] = np.where(enough, 60 * intervals / np.maximum(beating_s, 1e-9), np.nan)

    unread_s = held_s - spans.shared_s(starts_s, ends_s, record.analysed)
    unknown = unread_s > held_s / 2
    for name, column in values.items():
        # An arrest seen in the readable part stands; "none seen" would be a guess.
        seen = [seconds_in(kind) > 0 for kind in _ARRESTS if _SO_FAR[kind] == name]
        column[unknown & ~seen[0] if seen else unknown] = np.nan
    values["lead_off_s"] = seconds_in(FAULTS[0])
    values["unreadable_s"] = np.maximum(unread_s - values["lead_off_s"], 0)
    return values
