"""An alarm's true length and worst values, as pages and messages give them."""

import math
from collections.abc import Mapping

from app.alarm_rules.meaning import EPISODE_KINDS, LENGTHS
from app.sensors.registry import METRICS


def extent(
    length_s: float | None, worst: Mapping[str, float], *, growing: bool, earlier: bool
) -> str:
    """Like "Lasted 15.2 s", or "40 s so far; heart rate reached 182 /min"."""
    parts = []
    if length_s is not None and growing:
        parts.append(f"{duration(length_s)} so far")
    elif length_s is not None:
        parts.append(f"{'an earlier episode ' if earlier else ''}lasted {duration(length_s)}")
    for name, value in worst.items():
        metric = METRICS.get(name)
        if metric is None or (length_s is not None and name in EPISODE_KINDS):
            continue
        amount = duration(value) if name in LENGTHS else f"{round(value, 1):g} {metric.unit}"
        label = metric.label if metric.label[:2].isupper() else metric.label.lower()
        parts.append(f"{label} reached {amount.strip()}")
    text = "; ".join(parts)
    return text[:1].upper() + text[1:]


def duration(seconds: float) -> str:
    """Never rounded up, so that a pause of 3.96 s does not read as the 4 s of an asystole."""
    if seconds < 60:
        return f"{math.floor(seconds * 10 + 1e-6) / 10:g} s"
    minutes, rest_s = divmod(int(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest_s} s" if rest_s else f"{minutes} min"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"
