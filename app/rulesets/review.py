"""What is wrong with a set of patterns, in plain words."""

from collections.abc import Iterator, Mapping, Sequence

from app.alarm_rules.rules import Rules, personalise, with_window
from app.api.errors import Invalid
from app.rfsm import Bounds, Pattern, PatternError
from app.sensors.registry import METRICS
from app.sensors.spec import SHORT_S

_NOTHING_ELSE = dict.fromkeys(("longest_pause_s", "vf_s", "vt_s", "lead_off_s", "unreadable_s"), 0)
_ARRESTS = {"asystole": "longest_pause_s", "ventricular fibrillation": "vf_s"}
_ARREST_LENGTHS_S = (6, 60)


def checked(patterns: Sequence[Pattern]) -> tuple[list[Pattern], Rules]:
    """The patterns with their windows filled in, and compiled; or a refusal."""
    for pattern in patterns:
        require_known(pattern.name, {**pattern.when, **(pattern.clear or {})})
        if "artifact" in pattern.actions and pattern.for_windows > 1:
            raise Invalid(f"{pattern.name}: an artifact is one window, so for_windows must be 1")
    complete = [with_window(pattern) for pattern in patterns]
    try:
        return complete, personalise(complete, {})
    except PatternError as error:
        raise Invalid(str(error)) from None


def require_known(pattern: str, conditions: Mapping[str, Bounds]) -> None:
    for name in conditions:
        if name not in METRICS:
            raise Invalid(f"{pattern}: there is no metric {name}; use {', '.join(METRICS)}")


def warnings(rules: Rules) -> list[str]:
    each = (f"{name}: {text}" for name, r in rules.by_name.items() for text in doubts(r.pattern))
    return [*lost_cover(rules), *each]


def lost_cover(rules: Rules) -> list[str]:
    """Tries the table on what an arrest looks like, rather than trusting a pattern's name."""

    def covered(metric: str, seconds: float) -> bool:
        return any(
            rule.raises_alarm and rule.pattern.priority == "high" and rule.pattern.for_windows == 1
            for rule in rules.match({**_NOTHING_ELSE, metric: seconds}, SHORT_S)
        )

    return [
        f"No pattern raises a high-priority alarm at once for {arrest}."
        for arrest, metric in _ARRESTS.items()
        if not all(covered(metric, seconds) for seconds in _ARREST_LENGTHS_S)
    ]


def doubts(pattern: Pattern) -> Iterator[str]:
    if not pattern.when:
        endless = ", and its alarm never clears" if "alarm" in pattern.actions else ""
        yield f"has no limits, so it matches every window{endless}."
    for name, bounds in pattern.when.items():
        metric = METRICS[name]
        if not bounds.can_hold:
            yield f"can never match, as its bounds on {metric.label} contradict each other."
        elif metric.rollup is None and pattern.window_s == SHORT_S:
            yield f"can never match, as {metric.label} is measured over five minutes only."
        elif any(
            not metric.low <= limit <= metric.high
            for limit in bounds.model_dump(exclude_none=True).values()
        ):
            plausible = f"{metric.low:g} to {metric.high:g} {metric.unit}".strip()
            yield f"a bound on {metric.label} is outside the plausible {plausible}."
    for name, bounds in (pattern.clear or {}).items():
        metric = METRICS[name]
        if not bounds.can_hold or (metric.rollup is None and pattern.window_s == SHORT_S):
            yield f"its alarm can never clear, as the limit on {metric.label} cannot be met."
