"""The piezoelectric array of Okano and others (2019): pulse, its velocity, and blood flow."""

from app.sensors.piezo._geometry import check_options
from app.sensors.spec import SHORT_S, Input, Metric, Sensor

__all__ = ["SENSOR"]

SENSOR = Sensor(
    kind="piezo-array",
    name="piezo",
    label="Piezoelectric array",
    inputs=(
        Input("pulse", "Pulse waves", ("near", "far"), 500, "mV", 1000),
        Input("doppler", "Doppler baseband", ("echo",), 200, "mV", 1000),
    ),
    rate_range_hz=(100, 4000),
    before_s=20,
    after_s=5,
    metrics=(
        Metric("pulse_transit", "Pulse transit time", "ms", -50, 300, track=False),
        Metric("pulse_wave_velocity", "Pulse-wave velocity", "m/s", 2, 30),
        Metric("blood_speed", "Blood-flow speed", "cm/s", 0, 150),
        Metric("peak_blood_speed", "Peak blood-flow speed", "cm/s", 0, 200, track=False),
        Metric("pulseless_s", "Time without a pulse", "s", 0, 90, "max", SHORT_S, track=False),
    ),
    patterns=(
        {
            "name": "pulse-lost",
            "description": "The pulse has stopped for 6 s: check the patient, then the sensor",
            "when": {"pulseless_s": {"gte": 6}},
            "actions": ["alarm"],
            "priority": "high",
            "window_s": 10,
        },
        {
            "name": "slow-blood-flow",
            "description": "Blood flow has peaked below 10 cm/s for 30 s",
            "when": {"peak_blood_speed": {"lt": 10}},
            "actions": ["alarm"],
            "priority": "low",
            "window_s": 10,
            "for_windows": 3,
            "clear": {"peak_blood_speed": {"gte": 12}},
        },
        {
            "name": "fast-pulse-wave",
            "description": "Pulse-wave velocity averages 14 m/s or more, as in a stiff artery",
            "when": {"pulse_wave_velocity": {"gte": 14}},
            "actions": ["finding"],
            "priority": "low",
            "window_s": 300,
        },
    ),
    methods=("auto", "okano"),
    check_options=check_options,
)
