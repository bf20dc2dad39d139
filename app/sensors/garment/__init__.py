"""The worker's garment of Dosinas and others (2017): one ECG lead and a breathing belt."""

from app.sensors.ecg import SENSOR as _SHIRT
from app.sensors.spec import LONG_S, SHORT_S, Input, Metric, Sensor

__all__ = ["SENSOR"]

SENSOR = Sensor(
    kind="worker-garment",
    name="garment",
    label="Worker's garment",
    inputs=(
        Input("ecg", "ECG", ("ECG",), 200, "mV", 200),
        Input("belt", "Breathing belt", ("belt",), 100, "a.u.", 200),
    ),
    rate_range_hz=_SHIRT.rate_range_hz,
    before_s=_SHIRT.before_s,
    after_s=_SHIRT.after_s,
    version=_SHIRT.version,
    metrics=(
        # The length so far of the pause, which may have begun in an earlier window.
        Metric("apnoea_s", "Pause in breathing", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("belt_off_s", "Belt off", "s", 0, 300, "sum", SHORT_S, track=False),
    ),
    patterns=(
        {
            "name": "apnoea",
            "description": "No breath for 20 s or more",
            "when": {"apnoea_s": {"gte": 20}},
            "actions": ["alarm"],
            "priority": "high",
            "window_s": SHORT_S,
            "clear": {"respiratory_rate": {"gte": 7}},
        },
        {
            # A rate of 0 is an apnoea, which has its own alarm.
            "name": "slow-breathing",
            "description": "Fewer than 7 breaths a minute for 40 s",
            "when": {"respiratory_rate": {"gt": 0, "lt": 7}},
            "actions": ["alarm"],
            "priority": "medium",
            "window_s": SHORT_S,
            "for_windows": 4,
            "clear": {"respiratory_rate": {"gte": 9}},
        },
        {
            # Hard work alone takes a healthy person to 35.
            "name": "fast-breathing",
            "description": "More than 36 breaths a minute for 40 s",
            "when": {"respiratory_rate": {"gt": 36}},
            "actions": ["alarm"],
            "priority": "medium",
            "window_s": SHORT_S,
            "for_windows": 4,
            "clear": {"respiratory_rate": {"lte": 30}},
        },
        {
            "name": "fast-breathing-at-rest",
            "description": "25 breaths a minute or more for five minutes, with a resting pulse",
            "when": {"respiratory_rate": {"gte": 25}, "heart_rate": {"lt": 100}},
            "actions": ["alarm"],
            "priority": "low",
            "window_s": LONG_S,
            "clear": {"respiratory_rate": {"lte": 22}},
        },
    ),
    methods=("auto", "garment"),
)
