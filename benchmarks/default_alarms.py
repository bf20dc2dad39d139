"""When a sensor's default patterns would alarm on a recording, with no server."""

from collections.abc import Iterator

from app.alarm_rules.rules import Rule
from app.rfsm import Pattern
from app.sensors.recording import Results
from app.sensors.spec import SHORT_S, Sensor


def raised(sensors: list[Sensor], results: Results) -> list[tuple[str, float]]:
    """Each alarm's pattern and the end of the window that raised it; 10 s patterns only."""
    rules = (Rule(Pattern(**pattern)) for sensor in sensors for pattern in sensor.patterns)
    return [
        (rule.name, start_s + SHORT_S)
        for rule in rules
        if rule.window_s == SHORT_S and rule.raises_alarm
        for start_s in _onsets_s(rule, results)
    ]


def _onsets_s(rule: Rule, results: Results) -> Iterator[int]:
    active, matched_s = False, []
    for window in results.windows:
        start_s = int(window.start_s)
        if all(bounds.holds(window.values.get(m)) for m, bounds in rule.pattern.when.items()):
            matched_s.append(start_s)
            if not active and rule.fires(matched_s, start_s):
                active = True
                yield start_s
        elif active:
            active = not rule.is_cleared_by(window.values, start_s, lambda: matched_s)
