"""A minute of a strap's intervals to heart rate, normal intervals, extreme rates and AF.

A strap that finds no beat may have lost contact, or the heart may have stopped, and nothing in its
intervals tells which. So such time counts as lead-off, and never as a pause or an arrest.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.protocol.beat_grid import DELAY, INTERVAL, NO_CONTACT
from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Beats, Block, Span, Trace, Window
from app.sensors.strap.contact import garbled
from app.signals import hrv, rhythm
from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs

_PLAUSIBLE_S = (0.2, 4.0)
"""300 to 15 a minute, the range of the metric `heart_rate`."""
_STAMP_JITTER_S = 1.2
"""Straps notify once a second, so a sender that stamps by arrival is off by about this much."""
_MISSED_BEAT = 1.8
"""Times the usual interval. A missed beat doubles it, the pause after an early beat does not."""
_LEAST_COVER = 0.4
"""The share of 10 s that intervals must fill to give a rate, as for ECG."""
_AF_CONTEXT_S = 35


@dataclass(frozen=True)
class _Series:
    """One entry for each interval."""

    ends_s: FloatArray
    rr_s: FloatArray
    chained_s: FloatArray
    """The ends as sums of the intervals: an uneven stamp must not pass for an uneven heart."""
    follows: BoolArray
    """It starts where the one before ended."""


def analyse(block: Block) -> Analysis:
    trace = block.traces["beats"]
    slots_s = trace.start_s + np.arange(trace.x.shape[1]) / trace.fs
    ends_s, rr_s = _intervals(trace, slots_s)
    middles_s = slots_s + 0.5 / trace.fs
    too_long = rr_s >= _PLAUSIBLE_S[1]
    no_heart = ((rr_s < _PLAUSIBLE_S[0]) | garbled(rr_s)) & ~too_long
    plausible = ~no_heart & ~too_long
    series = _series(ends_s[plausible], rr_s[plausible])
    beating = _within(middles_s, series.ends_s, series.rr_s)
    lost = np.isfinite(trace.x[NO_CONTACT]) | _within(middles_s, ends_s[too_long], rr_s[too_long])
    lost &= ~beating
    noisy = _within(middles_s, ends_s[no_heart], rr_s[no_heart]) & ~lost & ~beating

    af = list(_af(series))
    windows = []
    for start_s in range(0, BLOCK_S, SHORT_S):
        own = (middles_s >= start_s) & (middles_s < start_s + SHORT_S)
        held = own & (beating | lost | noisy | np.isfinite(trace.x[INTERVAL]))
        if held.any():
            good_s, lost_s, noisy_s = (np.sum(own & m) / trace.fs for m in (beating, lost, noisy))
            until_s = float(slots_s[held][-1] + 1 / trace.fs)
            windows.append(_window(series, af, start_s, until_s, good_s, lost_s, noisy_s))

    spans = [*af, *_extreme_rates(series)]
    for kind, marked in (("lead_off", lost), ("unreadable", noisy)):
        edges_s = trace.start_s + runs(marked) / trace.fs
        spans += [Span(kind, a, b) for a, b in edges_s.tolist() if marked is lost or b - a > 1]
    spans = [Span(s.kind, max(s.start_s, 0), min(s.end_s, BLOCK_S)) for s in spans]
    return Analysis(windows, [s for s in spans if s.end_s - s.start_s > 0.02], _beats(series, af))


def _intervals(trace: Trace, slots_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """When each interval ends, and its length."""
    at = np.flatnonzero(trace.x[INTERVAL] > 0)
    delays_s = np.nan_to_num(trace.x[DELAY, at] / 1000).clip(0, 0.999 / trace.fs)
    return slots_s[at] + delays_s, trace.x[INTERVAL, at] / 1000


def _series(ends_s: FloatArray, rr_s: FloatArray) -> _Series:
    holes_s = np.diff(ends_s, prepend=-np.inf) - rr_s
    follows = holes_s < _STAMP_JITTER_S
    # A break is made too long for any interval, so that nothing reads across it.
    steps_s = rr_s + np.where(follows, 0, holes_s.clip(_PLAUSIBLE_S[1], 3600))
    return _Series(ends_s, rr_s, steps_s.cumsum(), follows)


def _within(times_s: FloatArray, ends_s: FloatArray, lengths_s: FloatArray) -> BoolArray:
    """Which of the rising times lie in one of these stretches."""
    depth = np.zeros(len(times_s) + 1, np.int64)
    np.add.at(depth, times_s.searchsorted(ends_s - lengths_s), 1)
    np.add.at(depth, times_s.searchsorted(ends_s), -1)
    return np.asarray(depth.cumsum()[:-1] > 0)


def _beats(series: _Series, af: list[Span]) -> Beats:
    """With no ECG, a beat that timing does not show to be normal is of unknown kind."""
    if not series.ends_s.size:
        return Beats()
    nn_ms = hrv.normal_intervals(series.chained_s)
    normal = np.isfinite(nn_ms) | np.isfinite(np.append(nn_ms[1:], np.nan))
    for span in af:
        nn_ms[(series.ends_s > span.start_s) & (series.ends_s <= span.end_s)] = np.nan
    own = slice(*series.ends_s.searchsorted((0, BLOCK_S)))
    return Beats(series.ends_s[own], nn_ms[own], "".join(np.where(normal[own], "N", "Q")))


def _af(series: _Series) -> Iterator[Span]:
    for episode in rhythm.find_af(series.chained_s):
        edges_s = np.interp((episode.start_s, episode.end_s), series.chained_s, series.ends_s)
        yield Span("af", *edges_s.tolist())


def _extreme_rates(series: _Series) -> Iterator[Span]:
    rr_s = np.where(series.follows, series.rr_s, np.nan)
    for episode in rhythm.extreme_rates(series.ends_s, rr_s, series.follows):
        yield Span(episode.kind.value, episode.start_s, episode.end_s)


def _window(
    series: _Series,
    af: list[Span],
    start_s: int,
    until_s: float,
    good_s: float,
    lost_s: float,
    noisy_s: float,
) -> Window:
    values = {"lead_off_s": lost_s, "unreadable_s": noisy_s}
    reason = None
    if lost_s + noisy_s > good_s:
        reason = (
            "the strap finds no beats: it has lost contact, or there is no heartbeat"
            if lost_s >= noisy_s
            else "no heart gives such intervals: the strap has poor contact"
        )
    elif bpm := _heart_rate(series, until_s):
        values["heart_rate"] = bpm
        af_s = sum(max(0, min(span.end_s, until_s) - max(span.start_s, start_s)) for span in af)
        near = slice(*series.ends_s.searchsorted((start_s - 45, until_s + 15)))
        # With too few intervals, "no AF" would be a guess, and would clear its alarm.
        if af_s or series.rr_s[near].sum() >= _AF_CONTEXT_S:
            values["af_burden"] = min(100 * af_s / max(good_s, 1e-3), 100)
    else:
        reason = "too few intervals for a rate"
    rounded = {name: round(float(value), 2) for name, value in values.items()}
    return Window(start_s, rounded, round(float(good_s) / SHORT_S, 3), reason)


def _heart_rate(series: _Series, until_s: float) -> float | None:
    """Over the 10 s up to `until_s`, so that a window that has just begun is as steady as any."""
    rr_s = series.rr_s[slice(*series.ends_s.searchsorted((until_s - SHORT_S, until_s)))]
    if len(rr_s) < 2:
        return None
    # Means of pairs, so that in bigeminy the usual interval is neither the short nor the long one.
    usual_s = np.quantile((rr_s[1:] + rr_s[:-1]) / 2, 0.4)
    rr_s = rr_s[rr_s < _MISSED_BEAT * usual_s]
    return float(60 / rr_s.mean()) if rr_s.sum() >= _LEAST_COVER * SHORT_S else None
