"""What patterns mean beyond one window: overrides, persistence and clearing. No database."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from app.rfsm import Pattern, Table, compile_patterns
from app.sensors.registry import METRICS
from app.sensors.spec import LONG_S, SHORT_S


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

    def persists(self, matched_starts: Sequence[int], start_s: int) -> bool:
        """Whether enough of the last windows up to this one matched; the starts are sorted."""
        first = bisect_left(matched_starts, start_s - self.reach_s)
        return bisect_right(matched_starts, start_s) - first >= self.pattern.for_windows

    def is_cleared_by(self, measured: Mapping[str, float]) -> bool:
        """Whether a window shows that the pattern is over. What is unknown shows nothing."""
        when, clear = self.pattern.when, self.pattern.clear or {}
        return any(
            name in measured and not bounds.holds(measured[name]) for name, bounds in when.items()
        ) and all(bounds.holds(measured.get(name)) for name, bounds in clear.items())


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
