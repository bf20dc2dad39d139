"""Kills each part of the platform under load, and checks that nothing is lost or doubled."""

import itertools
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import httpx
import psutil

from benchmarks.tables import show
from tests.receivers import webhook
from tests.stack import Api, Device, Stack, ecg_frames, eventually, plain_ecg, summary

_T = 1_700_000_100
_VICTIMS = {
    "a worker": "--queue live",
    "the notifying worker": "--queue notify",
    "the gateway": "gateway",
    "Redis, with its contents": "valkey-server",
    "Postgres": "bin/postgres",
    "everything at once": "",
}


class _Nodes:
    """Shirts that send window after window, each until it is acknowledged, as nodes do."""

    def __init__(self, shirts: list[Device], pause_s: float) -> None:
        self.shirts, self.pause_s = shirts, pause_s
        self.ill: set[str] = set()
        self.acknowledged: dict[str, list[int]] = {shirt.id: [] for shirt in shirts}
        self.answers: Counter[tuple[int, bool]] = Counter()
        self.stopping = threading.Event()
        self._ecg = plain_ecg(10)
        self._threads = [
            threading.Thread(target=self._send, args=(shirts[n::4],), daemon=True) for n in range(4)
        ]
        for thread in self._threads:
            thread.start()

    def finish(self) -> None:
        self.stopping.set()
        for thread in self._threads:
            thread.join(120)

    def _send(self, own: list[Device]) -> None:
        deadline = time.monotonic() + 900
        for window, shirt in ((w, s) for w in itertools.count() for s in own):
            if self.stopping.wait(self.pause_s):
                return
            start_s, bpm = _T + 300 * window, 170 if shirt.id in self.ill else 75
            parts = [
                summary(start_s, bpm),
                *(ecg_frames(start_s, self._ecg) if window % 8 == 0 else ()),
            ]
            while not self._post(shirt, parts):
                if time.monotonic() > deadline:
                    return
                time.sleep(0.2)
            self.acknowledged[shirt.id].append(bpm)

    def _post(self, shirt: Device, parts: list[bytes]) -> bool:
        try:
            answer = shirt.post(*parts)
        except httpx.TransportError:
            return False
        self.answers[answer.status_code, "retry-after" in answer.headers] += 1
        return answer.status_code == 202


def drill(folder: Path, shirts_each: int, pause_s: float) -> dict[str, float]:
    """Seconds from each kill until the alarms that began with it had all reached their contact."""
    recovery = {}
    with Stack(folder) as stack, Api(stack) as api, webhook() as hook:
        shirts = [api.device() for _ in range(shirts_each * len(_VICTIMS))]
        for shirt in shirts:
            contact = {"name": "Nurse", "url": f"{hook.url}/{shirt.id}"}
            api.ok("POST", f"/patients/{shirt.patient_id}/contacts", contact)
        nodes = _Nodes(shirts, pause_s)
        try:
            for turn, (name, mark) in enumerate(_VICTIMS.items()):
                # Half fall ill just before the kill, so that their alarms are in flight.
                falling = [shirt.id for shirt in shirts[turn :: len(_VICTIMS)]]
                nodes.ill.update(falling[::2])
                time.sleep(0.3)
                killed = time.monotonic()
                _kill(stack, mark)
                nodes.ill.update(falling)
                eventually(lambda: {f"/{i}" for i in nodes.ill} <= set(dict(hook.received)), 180)
                recovery[name] = time.monotonic() - killed
        finally:
            nodes.finish()
        stack.settle()
        _verify(stack, nodes)
    return recovery


def _kill(stack: Stack, mark: str) -> None:
    launcher = psutil.Process(stack.process.pid)
    if mark:
        (victim,) = [each for each in launcher.children() if mark in " ".join(each.cmdline())]
        victim.kill()
        return
    everything = launcher.children(recursive=True)
    stack.process.kill()
    for each in everything:
        try:
            each.kill()
        except psutil.NoSuchProcess:
            continue
    stack.process.wait()
    stack.start()


def _verify(stack: Stack, nodes: _Nodes) -> None:
    assert set(nodes.answers) == {(202, False), (503, True)}, nodes.answers
    assert stack.sql("SELECT error FROM set_aside") == []
    for shirt in nodes.shirts:
        sent = nodes.acknowledged[shirt.id]
        assert [round(bpm) for _, bpm in shirt.values("heart_rate", window_s=300)] == sent
        assert len(shirt.read("windows", window_s=10)) == len(sent[::8])
        assert len(shirt.read("matches")) == len(shirt.commands()) == sent.count(170)
        (alarm,) = shirt.alarms()
        history = [event["kind"] for event in shirt.api.items(f"/alarms/{alarm['id']}/history")]
        assert history.count("raised") == 1
        assert len(shirt.api.items("/notifications", alarm_id=alarm["id"])) == 1


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        recovery = drill(Path(folder), shirts_each=20, pause_s=0.01)
    show(
        "Recovery from kill -9 under load",
        ["Killed", "Seconds until alarms reach contacts again"],
        recovery.items(),
    )
    print("\nEach acknowledged frame was stored once, and each alarm raised once and delivered.")
