"""Heart-rate variability over a whole period."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from app.corrections import spans
from app.corrections.record import Episode
from app.reporting.material import seconds_between, spans_of
from app.sensors.rollup import NO_HRV_IN
from app.sensors.spec import LONG_S
from app.signals._arrays import FloatArray

_SPECTRAL = ("lf", "hf", "lf_hf")
_NOT_SINUS_SHARE = 0.2
"""As for the five-minute windows."""
_LEAST_NN_MS = 120_000
_MOST_SPECTRA = 300
"""A day has 288. Of more, an even sample gives the medians."""


@dataclass(frozen=True)
class Variability:
    values: dict[str, float | None]
    """By metric; None is not measured."""
    reason: str | None
    """Why some or all are not measured."""
    normal_s: float
    """The sum of the intervals behind them."""
    left_out_s: float
    """Five-minute stretches that were left out for AF or pacing."""


def measure(
    times_s: FloatArray, nn_ms: FloatArray, episodes: Sequence[Episode], start_s: float
) -> Variability:
    """Over the intervals `of_sinus`. A long recording's spectrum is a usual five minutes'."""
    from app.signals import hrv

    nn_ms, left_out_s = of_sinus(times_s, nn_ms, episodes, start_s)
    is_long = len(times_s) and times_s[-1] - times_s[0] > 2 * LONG_S
    found = asdict((hrv.time_domain if is_long else hrv.measure)(times_s, nn_ms))
    reason = found.pop("reason")
    if left_out_s and not np.nansum(nn_ms):
        chief = max(NO_HRV_IN, key=lambda kind: spans.length_s(spans_of(episodes, kind)))
        return Variability(dict.fromkeys(found), NO_HRV_IN[chief], 0.0, left_out_s)
    if is_long:
        edges_s = _edges_s(times_s, start_s)
        pieces = [slice(a, b) for a, b in pairwise(times_s.searchsorted(edges_s))]
        pieces = [own for own in pieces if np.nansum(nn_ms[own]) >= _LEAST_NN_MS]
        sample = pieces[:: math.ceil(len(pieces) / _MOST_SPECTRA) or 1]
        spectra = [hrv.measure(times_s[own], nn_ms[own]) for own in sample]
        for name in _SPECTRAL:
            seen = [value for each in spectra if (value := getattr(each, name)) is not None]
            found[name] = median(seen) if seen else None
            if not seen:
                reason = reason or "no five minutes have enough normal intervals for LF and HF"
    values = {name: None if v is None else round(float(v), 2) for name, v in found.items()}
    return Variability(values, reason, round(float(np.nansum(nn_ms)) / 1000, 1), left_out_s)


def of_sinus(
    times_s: FloatArray, nn_ms: FloatArray, episodes: Sequence[Episode], start_s: float
) -> tuple[FloatArray, float]:
    """`nn_ms` without each five minutes that has over a fifth in AF or paced, and their length.

    If that leaves under two minutes, no interval is left.
    """
    edges_s = _edges_s(times_s, start_s)
    share = seconds_between(spans_of(episodes, *NO_HRV_IN), edges_s) / np.diff(edges_s)
    left_out = share > _NOT_SINUS_SHARE
    nn_ms = np.where(left_out[edges_s.searchsorted(times_s, "right") - 1], np.nan, nn_ms)
    if left_out.any() and np.nansum(nn_ms) < _LEAST_NN_MS:
        nn_ms[:] = np.nan
    return nn_ms, round(float(np.diff(edges_s)[left_out].sum()), 1)


def _edges_s(times_s: FloatArray, start_s: float) -> FloatArray:
    end_s = float(times_s[-1]) + 0.001 if len(times_s) else start_s
    return np.append(np.arange(start_s, end_s, LONG_S), end_s)
