"""Applies the alarm rules to whole columns of windows. No database.

Many assignments go through at once on one time line, each shifted by a multiple of STRIDE_S.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.alarm_rules.rules import Flags, Rule, Rules, may_clear
from app.signals._arrays import BoolArray, FloatArray, IntArray

STRIDE_S = 2**34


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
        if rule.marks_artifact:
            artifact |= hits
    fit_to_clear = np.asarray(may_clear(history.partial, artifact))
    alarms = {}
    for rule, hits in own:
        if not hits.any():
            continue
        fired = hits.copy()
        if rule.pattern.for_windows > 1:
            matched_s = history.starts_s[hits]
            fired[hits] = rule.fires(matched_s, matched_s)
        asked |= fired & rule.asks_for_raw(history.partial)
        if rule.raises_alarm:
            clears = fit_to_clear & _is_cleared(rule, history, hits)
            heard = fired & np.logical_not(rule.is_held_back(artifact))
            alarms[rule.name] = _episodes(history, heard, clears)
    return alarms, asked


def _is_cleared(rule: Rule, history: History, hits: BoolArray) -> Flags:
    return rule.is_cleared_by(history.columns, history.starts_s, lambda: history.starts_s[hits])


def _episodes(history: History, fired: BoolArray, clears: BoolArray) -> Episodes:
    at = np.flatnonzero(fired)
    starts_s = history.starts_s[at]
    if not len(at):
        return Episodes(starts_s, starts_s)
    splits = (np.diff(np.cumsum(clears)[at]) > 0) | (np.diff(starts_s // STRIDE_S) > 0)
    first, last = np.append(True, splits), np.append(splits, True)
    return Episodes(starts_s[first], starts_s[last] + history.window_s)
