"""Devices that stream in real time: one connection each, and one 1 s frame in each request."""

import asyncio
import struct
import time
import zlib
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, cast

import psycopg
import uvloop

from app.protocol import frames
from benchmarks.platform import costs, driver
from benchmarks.platform.fleet import Fleet, memory_mb
from simulators.scenarios import catalogue
from tests.stack import Api, Stack

LEAD_IN_S = 30
"""Before the measured time. It has no arrests, so that each has some rhythm before it."""
_TICKS_PER_S = 200
_PLACES = 97
"""Wearers with no arrest are this many different seconds into one recording."""
_LOOK_S = 0.05


class Story(NamedTuple):
    calm: str
    arrest: str
    """The scenarios without and with an arrest."""
    onset_s: int
    pattern: str
    limit_s: int
    """No arrest begins later than this before the end, so that each can be seen."""


SHIRT = Story("ectopic", "asystole", 45, "asystole", 12)
MATTRESS = Story("night", "arrest-in-bed", 70, "signal-lost-in-bed", 75)
PVDF = Story("pvdf-chest", "pvdf-arrest", 60, "heartbeat-lost", 30)


class Group(NamedTuple):
    story: Story
    devices: int
    arrests: int


class Sample(NamedTuple):
    """The state of the platform at one moment."""

    inbox_s: float
    final_s: float
    memory_mb: float
    banner: bool


@dataclass
class Outcome:
    delays_s: dict[Story, list[float]]
    """From each arrest's onset to its stored alarm; infinite if there was none."""
    samples: list[Sample] = field(default_factory=list)
    cpu_ms: dict[str, float] = field(default_factory=dict)
    """For each frame, by part."""
    caught_up_s: float = 0
    """From the last frame until no pass was due."""


@cache
def _recording(scenario: str, start_s: int, seconds: int) -> list[list[bytes]]:
    """For each second, each input's frame from its third word up to its checksum."""
    inputs = catalogue()[scenario].build(1).read(start_s, seconds)
    return [
        [
            frames.encode(frames.Waveform(0, 0, n, False, x[:, at * fs : (at + 1) * fs]))[8:-4]
            for n, x in enumerate(inputs)
            for fs in [x.shape[1] // seconds]
        ]
        for at in range(seconds)
    ]


class _Device(asyncio.Protocol):
    """It sends a frame once the one before is answered, as a node does."""

    def __init__(self, token: str, recording: list[list[bytes]], first: int) -> None:
        self._token, self._recording, self._first = token, recording, first
        self.unanswered: deque[bytes] = deque()
        self.refusal: bytes | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def send(self, second: int, time_s: int) -> None:
        body = b""
        for rest in self._recording[self._first + second]:
            frame = struct.pack("<2I", 0x55, time_s) + rest
            body += frame + struct.pack("<I", zlib.crc32(frame))
        self.unanswered.append(driver.frames(self._token, body))
        if len(self.unanswered) == 1:
            self.transport.write(self.unanswered[0])

    def data_received(self, data: bytes) -> None:
        if data.startswith(b"HTTP/") and not data.startswith(b"HTTP/1.1 202"):
            self.refusal = data
        if data.endswith(b"}"):
            self.unanswered.popleft()
            if self.unanswered:
                self.transport.write(self.unanswered[0])


def run(
    stack: Stack,
    groups: Sequence[Group],
    seconds: int,
    beside: Callable[[Stack], None] | None = None,
) -> Outcome:
    """`beside` runs in a thread from the end of the lead-in."""
    total_s = LEAD_IN_S + seconds
    devices: list[_Device] = []
    arrests: dict[str, tuple[Story, int, int]] = {}
    for story, count, arresting in groups:
        fleet = Fleet.enrol(stack, f"{story.calm}-", count, catalogue()[story.calm])
        chosen = {n * count // arresting: n for n in range(arresting)}
        for n, (token, patient_id) in enumerate(zip(fleet.tokens, fleet.patient_ids, strict=True)):
            if n in chosen:
                onset_s = LEAD_IN_S + chosen[n] * max(seconds - story.limit_s, 0) // arresting
                arrests[patient_id] = (story, onset_s, len(devices))
                recording = _recording(story.arrest, story.onset_s - total_s, 2 * total_s)
                devices.append(_Device(token, recording, total_s - onset_s))
            else:
                recording = _recording(story.calm, 0, total_s + _PLACES)
                devices.append(_Device(token, recording, n % _PLACES))
    streaming = _Streaming(stack, devices, arrests, total_s)
    return uvloop.run(streaming.run(lambda: beside and beside(stack)))


@dataclass
class _Streaming:
    stack: Stack
    devices: list[_Device]
    arrests: dict[str, tuple[Story, int, int]]
    """By patient: the story, the second of its onset, and the device's place in the list."""
    total_s: int
    zero_s: int = 0

    async def run(self, beside: Callable[[], object]) -> Outcome:
        loop = asyncio.get_running_loop()
        for device in self.devices:
            await loop.create_connection(lambda own=device: own, "127.0.0.1", self.stack.port)
        self.zero_s = int(time.time())
        outcome = Outcome({story: [] for story, _, _ in self.arrests.values()})
        sending = asyncio.create_task(self._send())
        await self._until(LEAD_IN_S)
        before = self._cpu_s()
        others = asyncio.gather(
            asyncio.to_thread(beside), asyncio.to_thread(self._sample, outcome.samples)
        )
        watching = asyncio.create_task(self._watch(outcome))
        await sending
        count = len(self.devices) * (self.total_s - LEAD_IN_S)
        outcome.cpu_ms = {part: 1000 * s / count for part, s in (self._cpu_s() - before).items()}
        ended = time.monotonic()
        await asyncio.gather(watching, others)
        while any(d.unanswered for d in self.devices) or any(self._lags_s()):
            if refusal := next(filter(None, (d.refusal for d in self.devices)), None):
                raise RuntimeError(refusal.decode())
            if time.monotonic() > ended + 600:
                raise TimeoutError("the platform has not caught up in ten minutes")
            await asyncio.sleep(0.5)
        outcome.caught_up_s = time.monotonic() - ended
        for device in self.devices:
            device.transport.close()
        failed = [d.refusal for d in self.devices if d.refusal]
        if failed := failed or self.stack.sql("SELECT error FROM set_aside LIMIT 1"):
            raise RuntimeError(failed[0])
        return outcome

    async def _until(self, second: float) -> None:
        await asyncio.sleep(self.zero_s + second - time.time())

    async def _send(self) -> None:
        """The devices are spread evenly over the second."""
        for second in range(self.total_s):
            for tick in range(min(_TICKS_PER_S, len(self.devices))):
                await self._until(second + 1 + self._phase_s(tick))
                for device in self.devices[tick::_TICKS_PER_S]:
                    device.send(second, self.zero_s + second)

    def _phase_s(self, place: int) -> float:
        return place % _TICKS_PER_S / min(_TICKS_PER_S, len(self.devices))

    async def _watch(self, outcome: Outcome) -> None:
        """A device's phase is taken off its delay: to it, the second ends that much later."""
        unseen = dict(self.arrests)
        query = "SELECT patient_id::text, pattern FROM alarms WHERE patient_id = ANY(%s::uuid[])"
        url = self.stack.database_url
        async with await psycopg.AsyncConnection.connect(url, autocommit=True) as db:
            while unseen and (now_s := time.time() - self.zero_s) < self.total_s + 60:
                begun = [patient for patient, (_, at_s, _) in unseen.items() if at_s < now_s]
                rows = await (await db.execute(query, [begun])).fetchall() if begun else []
                for patient, pattern in rows:
                    if patient in unseen and pattern == unseen[patient][0].pattern:
                        story, onset_s, place = unseen.pop(patient)
                        began_s = self.zero_s + onset_s + self._phase_s(place)
                        outcome.delays_s[story].append(time.time() - began_s)
                await asyncio.sleep(_LOOK_S)
        for story, _, _ in unseen.values():
            outcome.delays_s[story].append(float("inf"))

    def _sample(self, samples: list[Sample]) -> None:
        with Api(self.stack) as api:
            while time.time() < self.zero_s + self.total_s - 2:
                problems = api.ok("GET", "/status")["problems"]
                banner = any("behind" in problem for problem in problems)
                samples.append(Sample(*self._lags_s(), memory_mb(self.stack), banner))
                time.sleep(2.3)

    def _lags_s(self) -> tuple[float, float]:
        """How long the oldest parcel has waited, and the oldest final pass has been due."""
        ((inbox_s, final_s),) = self.stack.sql(
            """SELECT greatest(extract(epoch FROM now() - (SELECT min(received_at) FROM inbox
                WHERE lane <= 3)), 0)::float8,
            greatest(extract(epoch FROM now() - (SELECT min(final_at) FROM due_minutes)), 0)::float8
            """
        )
        return inbox_s, final_s

    def _cpu_s(self) -> Counter[str]:
        return costs.cpu_s(self.stack) + Counter(driver=time.process_time())
