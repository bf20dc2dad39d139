"""When a sensor's default patterns would alarm on a recording, with no server."""

from app.rfsm import Pattern
from app.sensors.recording import Results
from app.sensors.spec import SHORT_S, Sensor


def raised(sensors: list[Sensor], results: Results) -> list[tuple[str, float]]:
    """Each alarm's pattern and the end of the window that raised it; 10 s patterns only."""
    alarms = []
    for pattern in (Pattern(**p) for sensor in sensors for p in sensor.patterns):
        if pattern.window_s != SHORT_S or "alarm" not in pattern.actions:
            continue
        active, matched = False, []
        for window in results.windows:
            values = window.values
            matched.append(all(b.holds(values.get(m)) for m, b in pattern.when.items()))
            recent = matched[-(pattern.of_last or pattern.for_windows) :]
            if matched[-1] and not active and sum(recent) >= pattern.for_windows:
                active = True
                alarms.append((pattern.name, window.start_s + SHORT_S))
            elif not matched[-1] and all(metric in values for metric in pattern.when):
                active &= not all(b.holds(values.get(m)) for m, b in (pattern.clear or {}).items())
    return alarms
