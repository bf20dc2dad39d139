"""A scenario through its sensor's pipeline and view, with no server."""

from functools import cache

from app.sensors.recording import analyse_recording
from app.sensors.registry import SENSORS
from app.sensors.spec import Trace
from frontend.views.spec import ViewData
from simulators.scenarios import garment, pvdf

SCENARIOS = {scenario.name: scenario for scenario in (*garment.SCENARIOS, *pvdf.SCENARIOS)}


@cache
def source(name):
    return SCENARIOS[name].build(0)


def traces(name, seconds):
    inputs = zip(SENSORS[SCENARIOS[name].kind].inputs, source(name).read(0, seconds), strict=True)
    return {i.name: Trace(counts / i.counts_per_unit, i.rate_hz) for i, counts in inputs}


@cache
def told(name, seconds, method="auto"):
    return analyse_recording(SENSORS[SCENARIOS[name].kind], traces(name, seconds), method)


def view(name, seconds):
    whole, results = traces(name, seconds), told(name, seconds)

    def signal(start_s, end_s):
        start_s = max(start_s, 0)
        return {
            key: Trace(t.x[:, round(start_s * t.fs) : round(end_s * t.fs)], t.fs, start_s)
            for key, t in whole.items()
        }

    def marks(start_s, end_s):
        both = (results.beats.times_s, results.breaths_s)
        return [t[(t >= start_s) & (t < end_s)].tolist() for t in both]

    return ViewData(0, seconds, results.windows, results.episodes, signal, marks)
