"""Compiles the pipelines before any patient's frame has to wait for it. numba keeps the result."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from app import signals
from app.runtime import priority
from app.sensors.recording import analyse_recording
from app.sensors.registry import SENSORS
from app.sensors.spec import Sensor, Trace


def run_once(sensors: Iterable[Sensor]) -> None:
    from app.protocol import codec
    from app.signals.rhythm import find_af

    find_af(np.arange(60.0))
    codec.expand(codec.compress(np.zeros((1, 8), np.int16)), 1, 8)
    noise = np.random.default_rng(0)
    for sensor in sensors:
        traces = {}
        for spec in sensor.inputs:
            # Beats and breaths, enough for HRV, and then noise: each takes its own path.
            t = np.arange(round(180 * spec.rate_hz)) / spec.rate_hz
            clean = np.exp(-(((t % 0.8 - 0.4) / 0.015) ** 2)) + 0.3 * np.sin(1.5 * t)
            level = np.where(t > 150, 0.4, 0.01)
            x = clean + level * noise.standard_normal((len(spec.channels), len(t)))
            traces[spec.name] = Trace(x, spec.rate_hz)
            if spec is sensor.inputs[0] and (screen := sensor.screen(spec.rate_hz)):
                screen.feed(x[0, : round(10 * spec.rate_hz)])
        analyse_recording(sensor, traces)


def fill_cache() -> None:
    """For a process of its own, in the background. Does nothing if the code has not changed."""
    folder = Path(signals.__file__).parent
    stamp = folder / "__pycache__" / "compiled"
    if stamp.exists() and all(
        p.stat().st_mtime < stamp.stat().st_mtime for p in folder.rglob("*.py")
    ):
        return
    priority.lower(10)
    # The shirt comes first in the registry, and the live worker is compiling it already.
    run_once(reversed(SENSORS.values()))
    with suppress(OSError):
        stamp.touch()
