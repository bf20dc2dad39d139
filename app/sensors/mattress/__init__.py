"""The mattress of Peng and others (2019): 18 piezoelectric sensors in two rows across the bed."""

from app.sensors.mattress._options import check
from app.sensors.spec import SHORT_S, Input, Metric, Sensor

__all__ = ["SENSOR"]

# Row A lies under the chest and row B under the hips. Both run from the sleeper's left to right.
_CHANNELS = tuple(f"{row}{column}" for row in "AB" for column in range(1, 10))

SENSOR = Sensor(
    kind="mattress",
    name="mattress",
    label="Mattress",
    # The sensors' 0-300 mV fill a 12-bit converter.
    inputs=(Input("pressure", "Pressure", _CHANNELS, 100, "mV", 13.65),),
    rate_range_hz=(50, 1000),
    before_s=90,
    after_s=10,
    metrics=(
        Metric("in_bed_s", "In bed", "s", 0, 300, "sum", SHORT_S, track=False),
        Metric("out_of_bed_s", "Nobody sensed in bed", "s", 0, 300, "sum", SHORT_S, track=False),
        Metric("bed_movement_s", "Movement in bed", "s", 0, 300, "sum", SHORT_S),
        Metric("turns", "Turns in bed", "", 0, 30, "sum", SHORT_S, track=False),
        Metric("bed_exits", "Bed exits", "", 0, 30, "sum", SHORT_S, track=False),
        Metric("bed_signal_lost_s", "Signal lost in bed", "s", 0, 60, "max", SHORT_S, track=False),
    ),
    patterns=(
        {
            "name": "signal-lost-in-bed",
            "description": "Heartbeat and breathing faded, and nobody was felt to leave the bed",
            "when": {"bed_signal_lost_s": {"gt": 0}},
            "actions": ["alarm"],
            "priority": "high",
            "window_s": SHORT_S,
        },
        {
            "name": "bed-exit",
            "description": "Left the bed",
            "when": {"bed_exits": {"gte": 1}},
            "actions": ["finding"],
            "priority": "low",
            "window_s": SHORT_S,
        },
        {
            # One alarm for a whole absence: a knock against the bed does not restart the count,
            # and making the bed does not end it.
            "name": "out-of-bed-too-long",
            "description": "Out of bed for 30 minutes",
            "when": {"out_of_bed_s": {"gte": 5}},
            "actions": ["alarm"],
            "priority": "low",
            "window_s": SHORT_S,
            "for_windows": 180,
            "of_last": 192,
            "clear": {"bed_signal_lost_s": {"eq": 0}},
        },
    ),
    methods=("auto", "smoothing", "wavelet", "eemd"),
    slow_methods=("eemd",),
    check_options=check,
)
