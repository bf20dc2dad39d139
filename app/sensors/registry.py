"""Every device kind. A new sensor adds its name here and nothing else to the platform."""

from importlib import import_module

from app.sensors.metrics import SHARED
from app.sensors.spec import Metric, Sensor

_NAMES = ("ecg", "garment", "mattress", "pvdf", "piezo", "strap")
_ALL: list[Sensor] = [import_module(f"app.sensors.{name}").SENSOR for name in _NAMES]

SENSORS: dict[str, Sensor] = {sensor.kind: sensor for sensor in _ALL}
METRICS: dict[str, Metric] = {
    metric.name: metric for group in (SHARED, *(s.metrics for s in _ALL)) for metric in group
}


def by_name(name: str) -> Sensor:
    """The sensor with this short name or kind."""
    for sensor in _ALL:
        if name in (sensor.name, sensor.kind):
            return sensor
    raise ValueError(f"there is no sensor {name!r}; choose from {', '.join(_NAMES)}")
