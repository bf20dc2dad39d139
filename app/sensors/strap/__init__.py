"""A Bluetooth heart-rate strap, which gives the intervals between beats and no ECG."""

from app.sensors.ecg import SENSOR as _SHIRT
from app.sensors.spec import Input, Sensor

__all__ = ["SENSOR"]

SENSOR = Sensor(
    kind="heart-rate-strap",
    name="strap",
    label="Heart-rate strap",
    # The layout of `protocol.beat_grid`.
    inputs=(Input("beats", "Beats", ("interval", "delay", "no contact"), 10, "ms", 4),),
    rate_range_hz=(10, 10),
    before_s=60,
    after_s=15,
    metrics=tuple(metric for metric in _SHIRT.metrics if metric.name == "af_burden"),
    # The shirt's patterns on heart rate, HRV and AF read any sensor that measures them.
    patterns=(),
    sends_intervals=True,
    unwatched="Intervals only: asystole, pauses, VF and VT are not watched.",
)
