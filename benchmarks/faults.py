"""Random kills, hangs and cut connections under load: nothing may be lost or doubled."""

import itertools
import random
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import httpx
import numpy as np
import psycopg

from benchmarks.platform.injuries import FAULTS, Fault, Injurer
from benchmarks.platform.proxy import Proxy
from benchmarks.platform.rig import Rig
from benchmarks.tables import show
from tests.receivers import webhook
from tests.stack import Api, Device, ecg_frames, eventually, plain_ecg, stamp, summary

_T = 1_700_000_100
_FS = 128
_SUMMARISING, _SUMMARY_EVERY_S = 4, 0.5
_STREAMING = 4
_LONGEST_S = 1800
_SETTINGS = {
    # Nobody answers these alarms, and each patient who falls ill then stops sending.
    "escalate_after_s": 10 * _LONGEST_S,
    "silent_after_s": 10 * _LONGEST_S,
}
_FAST = {
    "name": "fast",
    "when": {"avnn": {"lt": 400}},
    "actions": ["request_raw", "alarm"],
    "priority": "high",
}


@dataclass
class Outcome:
    dealt: Counter[Fault] = field(default_factory=Counter)
    during_a_write: int = 0
    frames: int = 0
    resent: int = 0
    repeated_messages: int = 0


class _Nodes:
    """Shirts that send each request until it is acknowledged, as nodes do."""

    def __init__(self, api: Api, port: int) -> None:
        self._link = Api(api.stack)
        self._link.base_url, self._link.timeout = f"http://127.0.0.1:{port}/api/v1", 4
        self.summarising = [api.device() for _ in range(_SUMMARISING)]
        self.streaming = [api.device() for _ in range(_STREAMING)]
        self.ecg = plain_ecg(_LONGEST_S)
        self.zero_s = int(time.time()) - 30
        self.acknowledged: dict[str, list[bytes]] = defaultdict(list)
        self.failures: list[object] = []
        self._deadline = time.monotonic() + _LONGEST_S
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        for shirt in self.summarising:
            self._start(self._summarise, shirt)
        for shirt in self.streaming:
            self._start(self._stream, shirt)

    def fall_ill(self, shirt: Device) -> None:
        self._start(self._have_an_episode, shirt)

    def finish(self, patience_s: float) -> None:
        self._stopping.set()
        self._deadline = time.monotonic() + patience_s
        for thread in self._threads:
            thread.join()

    def _start(self, life: Callable[[Device], None], shirt: Device) -> None:
        self._threads.append(threading.Thread(target=life, args=[shirt], daemon=True))
        self._threads[-1].start()

    def _summarise(self, shirt: Device) -> None:
        for start_s in itertools.count(_T, 300):
            if self._stopping.wait(_SUMMARY_EVERY_S):
                return
            self._deliver(shirt, [summary(start_s)])

    def _stream(self, shirt: Device) -> None:
        """A frame a second in real time, and after an outage all that has piled up."""
        sent_s = 0
        while not self._stopping.wait(1):
            due_s = min(int(time.time()) - self.zero_s, _LONGEST_S)
            piece = self.ecg[sent_s * _FS : due_s * _FS]
            if len(piece):
                self._deliver(shirt, ecg_frames(self.zero_s + sent_s, piece, 1))
            sent_s = due_s

    def _have_an_episode(self, shirt: Device) -> None:
        now = int(time.time())
        for start_s in (now - 600, now - 300):
            self._deliver(shirt, [summary(start_s, 170)])

    def _deliver(self, shirt: Device, parts: list[bytes]) -> None:
        while time.monotonic() < self._deadline:
            try:
                answer = replace(shirt, api=self._link).post(*parts)
            except httpx.TransportError:
                self.failures.append("no answer")
            else:
                if answer.status_code == 202:
                    self.acknowledged[shirt.id] += parts
                    return
                self.failures.append((answer.status_code, "retry-after" in answer.headers))
            time.sleep(random.uniform(0.3, 1))
        self.failures.append("never accepted")


def drill(
    folder: Path, faults: Sequence[Fault], every_s: float, seed: int = 1, **settings: float
) -> Outcome:
    """Deals the faults in a random order, and another patient falls ill with each."""
    chance, outcome = random.Random(seed), Outcome()
    deck = chance.sample(faults, len(faults))
    with (
        Rig(folder, **_SETTINGS, **settings) as rig,
        Api(rig) as api,
        webhook() as hook,
        Proxy(rig.port) as to_gateway,
    ):
        api.activate(_FAST)
        ill = [api.device() for _ in deck]
        for shirt in ill:
            contact = {"name": "Nurse", "url": f"{hook.url}/{shirt.id}"}
            api.ok("POST", f"/patients/{shirt.patient_id}/contacts", contact)
        nodes, injurer = _Nodes(api, to_gateway.port), Injurer(rig, to_gateway, chance)

        def draw() -> tuple[Fault, Callable[[], None]] | None:
            rig.revive_servers()
            return next(((f, strike) for f in deck if (strike := injurer.aim(f))), None)

        def all_told() -> bool:
            rig.revive_servers()
            return {f"/{shirt.id}" for shirt in ill} <= {path for path, _ in hook.received}

        try:
            for shirt in ill:
                next_at = time.monotonic() + every_s * chance.uniform(0.5, 1.5)
                fault, strike = eventually(draw, 120)
                nodes.fall_ill(shirt)
                outcome.during_a_write += injurer.is_up("Postgres") and _await_a_write(rig)
                strike()
                deck.remove(fault)
                outcome.dealt[fault] += 1
                eventually(lambda at=next_at: rig.revive_servers() or time.monotonic() > at)
            eventually(all_told, 180)
        finally:
            injurer.heal()
            nodes.finish(60)
        eventually(lambda: rig.revive_servers() or rig.is_ready(), 120)
        rig.settle()
        _verify(api, nodes, ill)
        outcome.frames = sum(map(len, nodes.acknowledged.values()))
        outcome.resent = len(nodes.failures)
        outcome.repeated_messages = len(hook.received) - len(ill)
    return outcome


def _await_a_write(rig: Rig) -> bool:
    """Under a light load most moments are idle, and a fault in one of those proves little."""
    writing = "SELECT 1 FROM pg_stat_activity WHERE backend_xid IS NOT NULL"
    with suppress(psycopg.Error), psycopg.connect(rig.database_url, autocommit=True) as watcher:
        deadline = time.monotonic() + 0.5
        while time.monotonic() < deadline:
            if watcher.execute(writing).fetchone():
                return True
            time.sleep(0.002)
    return False


def _verify(api: Api, nodes: _Nodes, ill: Sequence[Device]) -> None:
    assert set(nodes.failures) <= {"no answer", (503, True)}, Counter(nodes.failures)
    assert api.stack.sql("SELECT error FROM set_aside") == []
    for shirt in nodes.summarising:
        sent = range(len(nodes.acknowledged[shirt.id]))
        assert shirt.values("avnn") == [(_T + 300 * n, 800) for n in sent]
    counted = api.stack.sql("SELECT sum(summaries), sum(samples) FROM traffic")
    summaries, seconds = (
        sum(len(nodes.acknowledged[shirt.id]) for shirt in shirts)
        for shirts in ([*nodes.summarising, *ill], nodes.streaming)
    )
    assert counted == [(summaries, seconds * _FS)]
    for shirt in nodes.streaming:
        _verify_stream(shirt, nodes)
    for shirt in ill:
        assert len(shirt.read("matches")) == len(shirt.commands()) == 2
        (alarm,) = [each for each in shirt.alarms() if each["pattern"]]
        history = [event["kind"] for event in api.items(f"/alarms/{alarm['id']}/history")]
        assert history.count("raised") == 1
        assert len(api.items("/notifications", alarm_id=alarm["id"])) == 1


def _verify_stream(shirt: Device, nodes: _Nodes) -> None:
    """Every sample is there, and the results are those of the same frames sent in peace."""
    sent = nodes.acknowledged[shirt.id]
    for low in range(0, len(sent), 300):
        high = min(low + 300, len(sent))
        period = {"start": stamp(nodes.zero_s + low), "end": stamp(nodes.zero_s + high)}
        stored = shirt.api.ok("GET", f"/patients/{shirt.patient_id}/signal", **period)
        samples = np.array(stored["inputs"][0]["samples"][0], float)
        np.testing.assert_allclose(samples, nodes.ecg[low * _FS : high * _FS], atol=0.003)
    twin = shirt.api.device()
    twin.send(*sent)
    rates = shirt.values("heart_rate", window_s=10)
    assert len(rates) >= len(sent) // 10 - 1
    assert rates == twin.values("heart_rate", window_s=10)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        deck = [fault for fault in FAULTS for _ in range(fault.count)]
        outcome = drill(Path(folder), deck, every_s=2.2)
    targets = defaultdict(list)
    for fault in FAULTS:
        targets[fault.what].append(f"{fault.target} {outcome.dealt[fault]}")
    show(
        f"{outcome.dealt.total()} faults",
        ["Fault", "Times, by target"],
        [(what, ", ".join(listed)) for what, listed in targets.items()],
    )
    print(
        f"\n{outcome.during_a_write} came just as a transaction was seen writing. Requests failed "
        f"and were sent again {outcome.resent:,} times. All {outcome.frames:,} acknowledged frames "
        f"were stored once, and all {len(deck)} alarms were raised once and delivered. Messages "
        f"that arrived a second time: {outcome.repeated_messages}."
    )
