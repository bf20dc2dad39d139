"""The garment's minute: the ECG shirt's whole analysis, joined with that of the belt."""

from dataclasses import replace

import numpy as np

from app.sensors.ecg import SENSOR as SHIRT
from app.sensors.ecg.pipeline import Screen
from app.sensors.garment._breathing import analyse_belt
from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Block, Trace, Window

__all__ = ["Screen", "analyse"]

_ABSENT_S = 30.0
"""Frames of the two inputs arrive apart, so one counts as absent only after this long."""


def analyse(block: Block) -> Analysis:
    ecg, belt = block.traces["ecg"], block.traces["belt"]
    heart = SHIRT.analyse(replace(block, traces={"ecg": ecg}))
    chest = analyse_belt(belt, ecg, heart.beats.times_s, block.method)
    of_heart, of_chest = ({round(w.start_s): w for w in a.windows} for a in (heart, chest))
    windows = [
        _joined(
            of_heart.get(start_s) or _absent(start_s, "ECG", ecg, belt),
            of_chest.get(start_s) or _absent(start_s, "belt", belt, ecg),
        )
        for start_s in range(0, BLOCK_S, SHORT_S)
        if start_s in of_heart or start_s in of_chest
    ]
    episodes = [*heart.episodes, *chest.episodes]
    return Analysis(windows, episodes, heart.beats, chest.breaths_s, heart.memory)


def _absent(start_s: int, name: str, trace: Trace, other: Trace) -> Window:
    """An input with no sample in a window. If that lasts, the lost cover must be noticed."""
    earlier = (start_s - _ABSENT_S, start_s)
    lasting = not _held_s(trace, *earlier) and _held_s(other, *earlier) > _ABSENT_S / 2
    lost_s = _held_s(other, start_s, start_s + SHORT_S) if lasting else 0.0
    return Window(start_s, {"unreadable_s": round(lost_s, 2)}, 0.0, f"no {name} signal")


def _held_s(trace: Trace, start_s: float, end_s: float) -> float:
    first, last = (max(0, round((t - trace.start_s) * trace.fs)) for t in (start_s, end_s))
    return float(np.isfinite(trace.x[0, first:last]).sum() / trace.fs)


def _joined(heart: Window, chest: Window) -> Window:
    values = {**heart.values, **chest.values}
    for name in ("lead_off_s", "unreadable_s"):
        values[name] = max(heart.values.get(name, 0.0), chest.values.get(name, 0.0))
    reason = "; ".join(filter(None, (heart.reason, chest.reason))) or None
    quality = round((heart.quality + chest.quality) / 2, 2)
    return Window(heart.start_s, values, quality, reason, heart.detail)
