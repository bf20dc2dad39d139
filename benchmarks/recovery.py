"""How long a fault keeps an alarm from its contact, or a device from an answer.

Every limit is at its default, and each fault comes alone. `faults` deals many at once.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import httpx

from benchmarks.platform.rig import Rig, stopped
from benchmarks.tables import show
from tests.receivers import hung_server, webhook
from tests.stack import Api, Device, eventually, summary

_HIGH_BPM, _MEDIUM_BPM = 200, 130
_PATTERNS = [
    {"name": name, "when": {"heart_rate": bounds}, "actions": ["alarm"], "priority": name}
    for name, bounds in {"high": {"gte": 150}, "medium": {"gte": 120, "lt": 150}}.items()
]

Row = tuple[str, str, float]
"""The fault, what was waited for, and the seconds."""


@dataclass
class _Ward:
    rig: Rig
    api: Api
    hook: SimpleNamespace

    def admit(self) -> Device:
        """Once all is well again, a new patient with a contact."""
        eventually(lambda: self.rig.revive_servers() or self.rig.is_at_work(), 180)
        shirt = self.api.device()
        self.add_contact(shirt, f"{self.hook.url}/{shirt.id}")
        return shirt

    def add_contact(self, shirt: Device, url: str) -> None:
        contact = {"name": "Nurse", "url": url, "step": 1}
        self.api.ok("POST", f"/patients/{shirt.patient_id}/contacts", contact)

    def fall_ill(self, shirt: Device, bpm: int = _HIGH_BPM) -> None:
        """Sends until it is accepted, as a node does."""
        frame = _summary(bpm)

        def is_accepted() -> bool:
            self.rig.revive_servers()
            with suppress(httpx.TransportError):
                return shirt.post(frame).status_code == 202
            return False

        eventually(is_accepted, 180)

    def await_message(self, shirt: Device) -> None:
        def has_come() -> bool:
            self.rig.revive_servers()
            return any(path == f"/{shirt.id}" for path, _ in self.hook.received)

        eventually(has_come, 180)

    def time_to_tell(self, shirt: Device) -> float:
        elapsed_s = _stopwatch()
        self.fall_ill(shirt)
        self.await_message(shirt)
        return elapsed_s()


def _summary(bpm: int) -> bytes:
    return summary(int(time.time()) - 300, bpm)


def _stopwatch() -> Callable[[], float]:
    started = time.monotonic()
    return lambda: time.monotonic() - started


def _no_fault(ward: _Ward) -> Iterator[Row]:
    yield "None", "A high alarm's message", ward.time_to_tell(ward.admit())


def _kills(ward: _Ward) -> Iterator[Row]:
    for name, find, word in (
        ("Both live workers", ward.rig.children, "live"),
        ("The notifying worker", ward.rig.children, "notify"),
        ("The gateway", ward.rig.children, "gateway"),
        ("Redis", ward.rig.server, "valkey"),
        ("Postgres", ward.rig.server, "postgres"),
    ):
        shirt = ward.admit()
        for victim in find(word):
            victim.kill()
        yield f"{name} killed", "A high alarm's message", ward.time_to_tell(shirt)


def _stopped_worker(ward: _Ward) -> Iterator[Row]:
    rig, held, other = ward.rig, ward.admit(), ward.admit()
    victim, spare = rig.children("live")
    with stopped([spare]), rig.locked("observations"):
        ward.fall_ill(held)
        eventually(rig.blocked)
        victim.suspend()
    elapsed_s, fault = _stopwatch(), "One of two live workers stopped in a transaction"
    yield fault, "Another patient's message", ward.time_to_tell(other)
    ward.await_message(held)
    yield fault, "The held patient's message", elapsed_s()
    eventually(lambda: not victim.is_running() and len(rig.children("live")) == 2)
    yield fault, "A new worker's start", elapsed_s()


def _stopped_servers(ward: _Ward) -> Iterator[Row]:
    shirt = ward.admit()
    with stopped(ward.rig.server("valkey")):
        yield "Redis stopped", "A high alarm's message", ward.time_to_tell(shirt)
    for name, ask in {
        "ingest": lambda shirt: shirt.post(_summary(_HIGH_BPM)),
        "`/readyz`": lambda _: ward.api.get(f"{ward.rig.url}/readyz"),
    }.items():
        shirt = ward.admit()
        with stopped(ward.rig.server("postgres")):
            elapsed_s = _stopwatch()
            assert ask(shirt).status_code == 503
            yield "Postgres stopped", f"503 from {name}", elapsed_s()


def _dropped_connection(ward: _Ward) -> Iterator[Row]:
    rig, shirt = ward.rig, ward.admit()
    with ThreadPoolExecutor() as pool:
        with rig.locked("summaries"):
            posting = pool.submit(shirt.post, _summary(_HIGH_BPM))
            eventually(rig.blocked)
            rig.to_postgres.drop()
        elapsed_s, fault = _stopwatch(), "All connections to Postgres dropped in silence, in ingest"
        assert posting.result().status_code == 503
    yield fault, "503", elapsed_s()
    ward.time_to_tell(shirt)
    yield fault, "That frame's message", elapsed_s()


def _hung_mail(ward: _Ward) -> Iterator[Row]:
    busy, arrested = ward.admit(), ward.admit()
    with hung_server() as hung:
        for n in range(40):
            ward.add_contact(busy, f"{hung.url}&to=nurse{n}@example.org")
        ward.fall_ill(busy, _MEDIUM_BPM)
        eventually(lambda: hung.held)
        yield "40 mails to a hung server", "A high alarm's message", ward.time_to_tell(arrested)


def main() -> None:
    trials = (_no_fault, _kills, _stopped_worker, _stopped_servers, _dropped_connection, _hung_mail)
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder)) as rig,
        Api(rig) as api,
        webhook() as hook,
    ):
        api.activate(*_PATTERNS)
        ward = _Ward(rig, api, hook)
        # Or the compiler, which the launcher runs at its start, would slow the first trials.
        eventually(lambda: not rig.children("compile"), 900)
        ward.time_to_tell(ward.admit())
        rows = (row for trial in trials for row in trial(ward))
        show("Seconds after one fault", ["Fault", "Until", "Seconds"], rows)
