"""A node on a made-up clock, talking to an in-process stand-in for the gateway's HTTP answers."""

from datetime import UTC, datetime

import httpx
import numpy as np

from app.protocol.frames import MISSING, Waveform, decode, split
from app.rfsm import Pattern, compile_patterns
from app.sensors.ecg import SENSOR
from simulators.nodes.node import Registration
from simulators.nodes.wearer import Wearer
from simulators.scenarios import catalogue

START = 1_800_000_000


class Rig:
    def __init__(self, name="sinus", mode="power_saving", start=START, clock_error_s=0):
        self.now = start
        self.mode = mode
        self.tag, self.patterns = '"1"', SENSOR.patterns
        self.commands, self.declined = [], []
        self.calls, self.batches = [], []
        self.interfere = lambda request: None
        scenario = catalogue()[name]
        self.wearer = Wearer(
            scenario,
            Registration(scenario.kind, mode, scenario.sample_rate_hz, scenario.counts_per_mv),
            httpx.Client(transport=httpx.MockTransport(self._answer), base_url="http://gateway"),
            start + clock_error_s,
            clock=lambda: self.now + clock_error_s,
        )
        self.node, self.uplink = self.wearer.node, self.wearer.uplink

    def run(self, seconds, step=1, watch=True):
        for _ in range(seconds // step):
            self.now += step
            self.wearer.advance(step, watch=watch)
            self.wearer.send()

    def skim(self, seconds):
        self.run(seconds, step=10, watch=False)

    def go_offline(self):
        def refuse(request):
            raise httpx.ConnectError("no route")

        self.interfere = refuse

    def go_online(self):
        self.interfere = lambda request: None

    def ask_for(self, start, end):
        start, end = (datetime.fromtimestamp(t, UTC).isoformat() for t in (start, end))
        name = str(len(self.commands))
        self.commands.append({"id": name, "type": "send_raw", "start": start, "end": end})

    def received(self, kind):
        return [frame for batch in self.batches for frame in batch if isinstance(frame, kind)]

    def signal(self, start, seconds, index=0):
        """What has arrived of one input."""
        fs = self.node.memory.rates_hz[index]
        held = np.full_like(self.wearer.source.read(0, seconds)[index], MISSING)
        for frame in self.received(Waveform):
            if frame.input == index:
                at = (frame.time - start) * fs
                held[:, at : at + frame.samples.shape[1]] = frame.samples
        return held

    def seconds(self):
        """Each second of ECG that arrived, counted from START; twice if it came twice."""
        return sorted(
            frame.time - START + second
            for frame in self.received(Waveform)
            for second in range(frame.samples.shape[1] // 128)
        )

    def _answer(self, request):
        self.calls.append((self.now, request.url.path))
        answer = self.interfere(request) or self._usual(request)
        answer.headers["X-Server-Time"] = str(self.now)
        return answer

    def _usual(self, request):
        if request.url.path == "/ingest":
            self.batches.append([decode(frame) for frame in split(request.content)])
            state = {
                "X-Mode": self.mode,
                "X-Table": self.tag,
                "X-Commands": str(len(self.commands)),
            }
            return httpx.Response(202, headers=state)
        if request.url.path == "/device/table":
            table = compile_patterns([Pattern.model_validate(p) for p in self.patterns])
            return httpx.Response(200, content=table.to_bytes(), headers={"ETag": self.tag})
        if request.url.path.endswith("/decline"):
            self.declined.append((self.commands.pop(), len(self.seconds())))
        return httpx.Response(200, json={"items": self.commands, "next": None})
