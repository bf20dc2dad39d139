"""Beat times from a list of RR intervals."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.readers import _units
from app.readers._source import Intervals, ReadError, Request, Start
from app.signals._arrays import FloatArray

_USUAL_S = (0.25, 2.5)
_LONGEST_DAYS = 31
_RAILS = (1023, 4095)
_FLICKER_COUNTS = 4
_SHORTEST_S = 0.15
_NOTIFIED_S = 1.25
"""A strap sends what it has about once a second."""


def guess_unit_s(values: FloatArray) -> float | None:
    """Seconds or milliseconds, whichever makes these heartbeats; None if neither does."""
    held = values[values > 0]
    if not held.size or np.mean(values < 0) > 0.01:
        return None
    usual = np.median(held)
    return next((unit for unit in (1.0, 1e-3) if _USUAL_S[0] <= usual * unit <= _USUAL_S[1]), None)


def is_waveform(values: FloatArray) -> bool:
    """Tells a converter's counts from intervals of the same size.

    A waveform's slope carries on from one sample to the next, and an ECG's steep steps come in
    regular bursts. In intervals a large step is an early or missed beat, which the next undoes.
    """
    steps = np.diff(values[np.isfinite(values)])
    steps /= np.abs(steps).max(initial=0) or 1
    power = float(np.mean(steps**2)) if steps.size > 100 else 0.0
    if not power:
        return False
    carry = float(np.mean(steps[1:] * steps[:-1])) / power
    burstiness = float(np.mean(steps**4)) / power**2
    apart = np.diff(np.flatnonzero(steps**2 > 9 * power))
    apart = apart[apart > 20]
    regular = apart.size >= 8 and np.mean(np.abs(apart / np.median(apart) - 1) < 0.1) > 0.7
    return bool(
        (carry > 0.9 and burstiness > 2.5)
        or (carry > 0.5 and burstiness > 4)
        or (burstiness > 11 and (carry > 0.15 or regular))
    )


def is_hum_or_stuck(values: FloatArray) -> bool:
    """Whether these are the counts of a converter with mains hum on it, or held at one value.

    Hum keeps its phase for good, and no heart does. In the first 2,000 intervals of each record
    of mitdb, svdb, nsrdb and afdb, coherence is at most 0.48 and 35 % of steps are zero.
    """
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if steps.size < 50:
        return False
    if np.mean(steps == 0) > 0.7 or np.mean(np.isin(values, _RAILS)) > 0.2:
        return True
    if not np.any(values % 1) and np.ptp(np.percentile(values, [2, 98])) <= _FLICKER_COUNTS:
        return True
    steps = np.clip(steps, *np.percentile(steps, [2, 98]))
    power = float(np.mean(steps**2))
    if steps.size < 400 or np.any(values % 1) or np.mean(steps[1:] * steps[:-1]) > 0.9 * power:
        return False
    return bool(max(np.mean(steps[lag:] * steps[:-lag]) for lag in range(40, 80)) > 0.6 * power)


def to_beats(
    values: FloatArray, unit: str, times_s: FloatArray | None, start: Start, request: Request
) -> Intervals:
    """`times_s`, if there are any, count from `start` and show where beats were lost."""
    rr_s = values * _unit_s(values, unit, request)
    if np.mean(others := (rr_s > 0) & (rr_s < _SHORTEST_S)) > 0.25:
        request.notes.append(
            f"Rows too small to be intervals, such as heart rates, left out: {others.sum():,}."
        )
        values, rr_s = values[~others], rr_s[~others]
        times_s = None if times_s is None else times_s[~others]
    known = np.isfinite(rr_s) & (rr_s > 0)
    short = known & (rr_s < 0.01)
    if np.any(rr_s < -0.0011) or short.any():
        row = int(np.argmax((rr_s < -0.0011) | short))
        raise ReadError(
            f"row {row + 1:,} of the data, {values[row]:g}, is no RR interval like the others: "
            "mend it, or give --decimal if its mark groups thousands"
        )
    rows = np.flatnonzero(known)
    rr_s = rr_s[known]
    # Time lost before each interval. With no times, a missing value stands for one usual beat.
    lost_s = (np.diff(rows, prepend=rows[0] - 1) - 1) * np.median(rr_s)
    if times_s is not None:
        if not max(np.abs(times_s).max(), rr_s.max()) < 1e9:
            raise ReadError(f"the intervals span over {_LONGEST_DAYS} days: split the file")
        lost_s, first_s = _lost_s(rr_s, times_s[known])
        start = replace(start, at=start.at + timedelta(seconds=first_s)) if start.at else start
    ends_s = np.cumsum(rr_s + lost_s)
    if ends_s[-1] > _LONGEST_DAYS * 86_400:
        raise ReadError(f"the intervals span over {_LONGEST_DAYS} days: split the file")
    opens = np.union1d([0], np.flatnonzero(lost_s))
    if opens.size > 1:
        request.notes.append(
            f"Gaps between intervals: {opens.size - 1}, {lost_s.sum():.0f} s in all."
        )
    beats_s = np.insert(ends_s, opens, (ends_s - rr_s)[opens])
    return Intervals(beats_s, np.insert(np.round(rr_s * 1000, 6), opens, np.nan), start)


def _unit_s(values: FloatArray, stated: str, request: Request) -> float:
    if not np.any(values > 0):
        raise ReadError("the file holds no RR intervals above zero")
    usual = float(np.median(values[values > 0]))
    unit_s = _units.seconds(request.unit or stated)
    if request.unit and not unit_s:
        raise ReadError(f"--unit must be ms, s or like s/256 for intervals, not {request.unit!r}")
    if not unit_s and (unit_s := guess_unit_s(values)):
        name = "seconds" if unit_s == 1 else "milliseconds"
        request.notes.append(f"Read as RR intervals in {name}; --unit or --fs says otherwise.")
    if not unit_s or not 0.15 <= usual * unit_s <= 4:
        raise ReadError(
            f"a usual RR interval of {usual:g} {request.unit or stated}".rstrip()
            + " is no heartbeat: give the right --unit (ms, s, or like s/256)"
        )
    return unit_s


def _lost_s(rr_s: FloatArray, times_s: FloatArray) -> tuple[FloatArray, float]:
    """The time lost before each interval, and the time of the first beat."""
    steps_s = np.diff(times_s)
    if not steps_s.size:
        return np.zeros(1), float(times_s[0] - rr_s[0])
    if (back := np.flatnonzero(steps_s < -5)).size:
        raise ReadError(
            f"time runs back by {-steps_s[back[0]]:g} s at interval {back[0] + 2:,}: sort or "
            "split the file, or give --timezone if the clocks changed"
        )
    # A stamp marks the end of its interval in most files, and the start in some.
    by_end, by_start = steps_s - rr_s[1:], steps_s - rr_s[:-1]
    marks_start = np.median(np.abs(by_start)) < np.median(np.abs(by_end)) / 2
    excess_s = by_start if marks_start else by_end
    # Stamps of arrival, or rounded ones, run early as often as late; a gap only runs late.
    jitter_s = -min(0.0, float(np.percentile(excess_s, 2)))
    shared = np.mean(steps_s == 0) > 0.5 and np.any(steps_s > 0)
    tick_s = float(np.median(steps_s[steps_s > 0])) if shared else 0.0
    is_exact = np.median(np.abs(excess_s)) < 0.005
    least_s = max(0.2 + 3 * jitter_s, 0 if is_exact else _NOTIFIED_S) + tick_s
    # After a packet that was only late, the next stamps catch up.
    behind_s = np.cumsum(excess_s)
    soon_s = sliding_window_view(np.pad(behind_s, (0, 5), "edge"), 6).min(axis=1)
    stays = soon_s - (behind_s - excess_s) > excess_s / 2
    lost_s = np.where((excess_s > least_s) & stays, excess_s - tick_s, 0.0)
    return np.append(0.0, lost_s), float(times_s[0] - (0 if marks_start else rr_s[0]))
