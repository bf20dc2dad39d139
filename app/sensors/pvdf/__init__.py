"""The PVDF contact sensor of Lee and Yang (2017), worn on the chest or the wrist."""

from collections.abc import Mapping
from typing import Any

from app.sensors.spec import SHORT_S, Input, Metric, Sensor

__all__ = ["SENSOR"]


def _check_options(options: Mapping[str, Any]) -> None:
    if unknown := set(options) - {"templates"}:
        raise ValueError(f"a PVDF sensor has no option {min(unknown)!r}; it takes only 'templates'")
    if "templates" in options:
        # Imported on first use, so that the gateway starts without the signal code.
        from app.signals.pvdf import Templates

        Templates.from_json(options["templates"])


SENSOR = Sensor(
    kind="pvdf",
    name="pvdf",
    label="PVDF sensor",
    inputs=(Input("pvdf", "PVDF film", ("film",), 300, "mV", 10),),
    rate_range_hz=(100, 8000),
    before_s=30,
    after_s=0,
    metrics=(
        Metric("on_chest_s", "Worn on the chest", "s", 0, 300, "sum", SHORT_S, track=False),
        Metric("on_wrist_s", "Worn on the wrist", "s", 0, 300, "sum", SHORT_S, track=False),
        # The length so far of the silence, which may have begun in an earlier window.
        Metric("no_heartbeat_s", "Time without a heartbeat", "s", 0, 60, "max", SHORT_S, False),
    ),
    patterns=(
        {
            "name": "heartbeat-lost",
            "description": "No heartbeat felt for 8 s: check the wearer, then the sensor",
            "when": {"no_heartbeat_s": {"gte": 8}},
            "actions": ["alarm"],
            "priority": "high",
            "window_s": SHORT_S,
            "clear": {"no_heartbeat_s": {"eq": 0}},
        },
    ),
    methods=("auto", "empirical"),
    check_options=_check_options,
)
