"""Seconds from the onset of an arrest to its alarm, in real time through the real platform."""

import statistics
import tempfile
import threading
import time

from benchmarks.tables import show
from simulators.nodes import gateway
from simulators.nodes.node import FULL, POWER_SAVING
from simulators.nodes.wearer import Wearer
from simulators.scenarios import catalogue
from simulators.scenarios.ecg import ONSET_S
from tests.stack import Api, Stack, eventually

_RUNS = 5
_LEAD_S = 3


def _delay_s(api: Api, name: str, mode: str, seed: int) -> float:
    device = api.device(mode=mode)
    stop = threading.Event()
    with gateway.connect(api.stack.url, device.token) as http:
        epoch = int(time.time()) - ONSET_S + _LEAD_S
        wearer = Wearer(catalogue()[name], gateway.registration_of(http), http, epoch, seed=seed)
        node = threading.Thread(target=wearer.play, args=(stop,))
        node.start()
        try:
            eventually(lambda: any(alarm["pattern"] == name for alarm in device.alarms()), 120)
            return time.time() - (epoch + ONSET_S)
        finally:
            stop.set()
            node.join()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Stack(folder) as stack, Api(stack) as api:
        _delay_s(api, "vf", FULL, _RUNS)  # Not counted: it loads the compiled code.
        rows = []
        for name in ("asystole", "vf"):
            for mode in (POWER_SAVING, FULL):
                delays = [_delay_s(api, name, mode, seed) for seed in range(_RUNS)]
                rows.append([name, mode, min(delays), statistics.median(delays), max(delays)])
    show(
        f"Onset to alarm in seconds, {_RUNS} runs",
        ["Event", "Mode", "Least", "Median", "Most"],
        rows,
    )
