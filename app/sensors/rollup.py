"""Five-minute windows from 10 s windows and beats."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from app.sensors.registry import METRICS
from app.sensors.spec import LONG_S, SHORT_S, Window
from app.signals._arrays import FloatArray

_SLOTS = LONG_S // SHORT_S
_LEAST_NN_MS = 120_000
_HRV = ("avnn", "sdnn", "rmssd", "pnn50", "lf", "hf", "lf_hf", "sd1", "sd2")
NO_HRV_IN = {
    "af": "atrial fibrillation: HRV is not measured in it",
    "paced": "the heart is paced: HRV is not measured under pacing",
}
"""The kinds of episode that leave a window without HRV, and the reason that it then gives."""
_NOT_SINUS = (("af_burden", 50, NO_HRV_IN["af"]), ("paced_beats", 4, NO_HRV_IN["paced"]))
_NOT_SINUS_SHARE = 0.2


def summarise(
    start_s: float, windows: Sequence[Window], beat_times_s: FloatArray, nn_ms: FloatArray
) -> Window:
    """The five minutes from `start_s`. Windows and beats outside them are ignored.

    A mean needs half of the 10 s windows. `detail` keeps each metric's lowest and highest 10 s
    value, so that a long timeline still shows the extremes.
    """
    inside = [w for w in windows if start_s <= w.start_s + SHORT_S / 2 < start_s + LONG_S]
    series: dict[str, list[float]] = defaultdict(list)
    for window in inside:
        for name, value in window.values.items():
            series[name].append(value)

    values: dict[str, float] = {}
    extremes: dict[str, list[float]] = {}
    for name, seen in series.items():
        rollup = METRICS[name].rollup
        if rollup == "sum":
            values[name] = round(sum(seen), 4)
            continue
        extremes[name] = [min(seen), max(seen)]
        if rollup == "max":
            values[name] = max(seen)
        elif rollup == "mean" and 2 * len(seen) >= _SLOTS:
            values[name] = round(sum(seen) / len(seen), 4)

    first, last = np.searchsorted(beat_times_s, (start_s, start_s + LONG_S))
    variability: dict[str, float] = {}
    if (reason := _not_sinus(series, len(inside))) is None:
        variability, reason = _variability(beat_times_s[first:last], nn_ms[first:last])
    if reason and 2 * len(inside) < _SLOTS:
        reason = "too little signal: HRV and mean rates need half of the five minutes"
    quality = round(sum(w.quality for w in inside) / _SLOTS, 3)
    return Window(start_s, values | variability, quality, reason, extremes)


def _not_sinus(series: Mapping[str, list[float]], windows: int) -> str | None:
    """Why HRV would mean nothing here. It describes the sinus node, which then sets no pace."""
    for metric, least, reason in _NOT_SINUS:
        if sum(value >= least for value in series.get(metric, ())) > _NOT_SINUS_SHARE * windows:
            return reason
    return None


def _variability(times_s: FloatArray, nn_ms: FloatArray) -> tuple[dict[str, float], str | None]:
    if np.nansum(nn_ms) < _LEAST_NN_MS:
        return {}, "HRV needs two minutes of normal-to-normal intervals"
    from app.signals import hrv

    result = hrv.measure(times_s, nn_ms)
    measured = {name: getattr(result, name) for name in _HRV}
    return {k: round(float(v), 4) for k, v in measured.items() if v is not None}, result.reason
