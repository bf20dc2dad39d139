"""The rules of matching and clearing over whole columns of windows. No database.

Many streams go through at once on one time line, each shifted by a multiple of STRIDE_S.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.rfsm import Bounds
from app.rulesets.rules import Rule, Rules
from app.signals._arrays import BoolArray, FloatArray, IntArray

STRIDE_S = 2**34

_COMPARE = {
    "gt": np.greater,
    "gte": np.greater_equal,
    "lt": np.less,
    "lte": np.less_equal,
    "eq": np.equal,
}


@dataclass(frozen=True)
class History:
    """Windows of one length in time order. NaN is not measured."""

    window_s: int
    starts_s: IntArray
    partial: BoolArray
    columns: Mapping[str, FloatArray]


@dataclass(frozen=True)
class Episodes:
    """From each alarm's first firing window to the end of its last."""

    starts_s: IntArray
    ends_s: IntArray

    def apart_from(self, other: "Episodes | None") -> "Episodes":
        """Those that overlap none of the other's."""
        if other is None or not len(other.starts_s):
            return self
        begun = np.searchsorted(other.starts_s, self.ends_s, "left")
        ended = np.searchsorted(other.ends_s, self.starts_s, "right")
        return Episodes(self.starts_s[begun <= ended], self.ends_s[begun <= ended])


def run(rules: Rules, history: History) -> tuple[dict[str, Episodes], BoolArray]:
    """The alarms of each pattern, and the windows whose raw signal is asked for."""
    count = len(history.starts_s)
    matched = rules.table.match_many(history.columns, count, history.window_s)
    own = [
        (rule, matched[:, column])
        for column, rule in enumerate(rules.by_name[name] for name in rules.table.names)
        if rule.window_s == history.window_s
    ]
    artifact, asked = np.zeros(count, bool), np.zeros(count, bool)
    for rule, hits in own:
        if "artifact" in rule.pattern.actions:
            artifact |= hits
    alarms = {}
    for rule, hits in own:
        if not hits.any():
            continue
        persists = _persists(rule, history.starts_s, hits)
        fired = hits & persists
        if "request_raw" in rule.pattern.actions:
            asked |= fired & ~history.partial
        if "alarm" in rule.pattern.actions:
            clears = _clears(rule, history) & ~artifact & ~history.partial
            if rule.of_last > rule.pattern.for_windows:
                clears &= ~persists
            heard = fired if rule.pattern.priority == "high" else fired & ~artifact
            alarms[rule.name] = _episodes(history, heard, clears)
    return alarms, asked


def _persists(rule: Rule, starts_s: IntArray, hits: BoolArray) -> BoolArray:
    if rule.of_last == 1:
        return hits
    so_far = np.concatenate(([0], np.cumsum(hits)))
    first = np.searchsorted(starts_s, starts_s - int(rule.reach_s))
    return np.asarray(so_far[1:] - so_far[first] >= rule.pattern.for_windows)


def _clears(rule: Rule, history: History) -> BoolArray:
    clears = np.zeros(len(history.starts_s), bool)
    for name, bounds in rule.pattern.when.items():
        clears |= ~np.isnan(history.columns[name]) & ~_holds(bounds, history.columns[name])
    for name, bounds in (rule.pattern.clear or {}).items():
        clears &= _holds(bounds, history.columns[name])
    return clears


def _holds(bounds: Bounds, values: FloatArray) -> BoolArray:
    each = [_COMPARE[op](values, limit) for op, limit in bounds if limit is not None]
    return np.asarray(np.logical_and.reduce(each))


def _episodes(history: History, fired: BoolArray, clears: BoolArray) -> Episodes:
    at = np.flatnonzero(fired)
    starts_s = history.starts_s[at]
    if not len(at):
        return Episodes(starts_s, starts_s)
    splits = (np.diff(np.cumsum(clears)[at]) > 0) | (np.diff(starts_s // STRIDE_S) > 0)
    first, last = np.append(True, splits), np.append(splits, True)
    return Episodes(starts_s[first], starts_s[last] + history.window_s)
