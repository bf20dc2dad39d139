"""What patterns mean beyond one window: overrides, persistence, holding back and clearing.

A rule answers for one window, as live alarms ask, or for arrays with an element for each window,
as backtests do.
"""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.rfsm import Bounds, Pattern, Table, compile_patterns
from app.sensors.registry import METRICS
from app.sensors.spec import LONG_S, SHORT_S
from app.signals._arrays import BoolArray, FloatArray, IntArray

Flags = bool | BoolArray
Values = float | FloatArray
"""NaN is not measured."""
Starts = Sequence[int] | IntArray

_COMPARISONS = {
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
    "eq": operator.eq,
}


@dataclass(frozen=True, eq=False)
class Rule:
    """A pattern as it applies to one patient."""

    pattern: Pattern
    technical: bool = False
    overridden: bool = False

    @property
    def name(self) -> str:
        return self.pattern.name

    @property
    def window_s(self) -> int:
        return self.pattern.window_s or LONG_S

    @property
    def of_last(self) -> int:
        return self.pattern.of_last or self.pattern.for_windows

    @property
    def reach_s(self) -> float:
        """How far back "the last n windows" go. The half allows for a node's drifting clock."""
        return (self.of_last - 0.5) * self.window_s

    @property
    def raises_alarm(self) -> bool:
        return "alarm" in self.pattern.actions

    @property
    def marks_artifact(self) -> bool:
        return "artifact" in self.pattern.actions

    def fires(self, matched_starts_s: Starts, starts_s: int | Starts) -> Flags:
        """Whether k of the last n windows matched, up to each start. The matches are sorted."""
        at_s = np.asarray(starts_s, np.int64)
        first = np.searchsorted(matched_starts_s, at_s - int(self.reach_s), "left")
        last = np.searchsorted(matched_starts_s, at_s, "right")
        return np.asarray(last - first >= self.pattern.for_windows)

    def is_held_back(self, artifact: Flags) -> Flags:
        """Whether the window raises no alarm. An artifact never holds back a high priority."""
        return artifact & (not self.technical and self.pattern.priority != "high")

    def asks_for_raw(self, partial: Flags) -> Flags:
        """Whether a window that fired wants its signal. The rest of a partial one comes unasked."""
        return _not(partial) & ("request_raw" in self.pattern.actions)

    def outlasts_miss(
        self, starts_s: int | Starts, matched_starts_s: Callable[[], Starts]
    ) -> Flags:
        """Whether k of the last n still match at a window that itself does not.

        `matched_starts_s` is called only if the answer depends on it, as it may query a database.
        """
        return self.of_last > self.pattern.for_windows and self.fires(matched_starts_s(), starts_s)

    def is_missed_by(self, measured: Mapping[str, Values]) -> Flags:
        """Whether a window is known not to match."""
        missed: Flags = False
        for name, bounds in self.pattern.when.items():
            values = measured.get(name, math.nan)
            is_known = values == values  # NaN is the one value that differs from itself.
            missed = missed | (is_known & _not(_within(bounds, values)))
        return missed

    def is_cleared_by(
        self,
        measured: Mapping[str, Values],
        starts_s: int | Starts,
        matched_starts_s: Callable[[], Starts],
    ) -> Flags:
        """Whether a window that `may_clear` ends the alarm. What is unknown ends nothing."""
        over = self.is_missed_by(measured)
        for name, bounds in (self.pattern.clear or {}).items():
            over = over & _within(bounds, measured.get(name, math.nan))
        if over is False:
            return False
        return over & _not(self.outlasts_miss(starts_s, matched_starts_s))


@dataclass(frozen=True, eq=False)
class Rules:
    table: Table
    by_name: Mapping[str, Rule]

    @classmethod
    def of(cls, rules: Iterable[Rule]) -> "Rules":
        listed = list(rules)
        return cls(compile_patterns([r.pattern for r in listed]), {r.name: r for r in listed})

    def match(self, measured: Mapping[str, float], window_s: int) -> list[Rule]:
        return [self.by_name[name] for name in self.table.match(measured, window_s)]


def may_clear(partial: Flags, artifact: Flags) -> Flags:
    """Whether a window is fit to end an alarm: it is complete, and no artifact."""
    return _not(partial | artifact)


def with_window(pattern: Pattern) -> Pattern:
    """A pattern that names no window gets five minutes, unless it is about a rhythm or event."""
    if pattern.window_s is not None:
        return pattern
    metrics = [METRICS[name] for name in pattern.when if name in METRICS]
    short = any(m.default_window_s == SHORT_S for m in metrics) and all(m.rollup for m in metrics)
    return pattern.model_copy(update={"window_s": SHORT_S if short else LONG_S})


def personalise(patterns: Iterable[Pattern], changes: Mapping[str, Mapping[str, Any]]) -> Rules:
    """`changes` holds a patient's overrides by pattern name. They replace bounds by metric."""
    rules = []
    for pattern in patterns:
        change = changes.get(pattern.name)
        if change is None:
            rules.append(Rule(pattern))
        elif not change.get("disabled"):
            rules.append(Rule(_changed(pattern, change), overridden=True))
    return Rules.of(rules)


def _changed(pattern: Pattern, change: Mapping[str, Any]) -> Pattern:
    fields = pattern.model_dump()
    # A later version may have dropped a metric; its override must not bring it back.
    when = {name: b for name, b in change.get("when", {}).items() if name in pattern.when}
    fields["when"] |= when
    # The general limit for clearing was chosen for the general limit, and may now be unreachable.
    kept = {name: b for name, b in (fields["clear"] or {}).items() if name not in when}
    fields["clear"] = kept | change.get("clear", {})
    fields["priority"] = change.get("priority", pattern.priority)
    return Pattern.model_validate(fields)


def _within(bounds: Bounds, values: Values) -> Flags:
    inside: Flags = True
    for name, compare in _COMPARISONS.items():
        if (limit := getattr(bounds, name)) is not None:
            inside = inside & compare(values, limit)
    return inside


def _not(flags: Flags) -> Flags:
    """Negates a bool or an array; `not` takes only the first, and `~` only the second."""
    return flags ^ True
