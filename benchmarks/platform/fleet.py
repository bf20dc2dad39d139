"""Many simulated devices, and the loads that they make."""

import itertools
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import psutil
import psycopg
import uvloop

from app.protocol import frames
from benchmarks.platform import driver
from simulators.scenarios import catalogue
from simulators.scenarios.spec import Scenario
from tests.stack import Stack, eventually, summary

ABNORMAL_SHARE = 0.02
"""Of summaries. Each raises an alarm and asks for raw signal, and the next one clears it."""


@dataclass
class Fleet:
    stack: Stack
    tokens: list[str]
    patient_ids: list[str]
    scenario: Scenario
    _next_s: dict[str, int] = field(default_factory=dict)

    @classmethod
    def enrol(cls, stack: Stack, name: str, count: int, like: Scenario | None = None) -> "Fleet":
        """By SQL, since enrolment is not what is measured. They are shirts unless told."""
        like = like or catalogue()["ectopic"]
        rows = stack.sql(
            """WITH n AS (SELECT %s::text || i AS token, gen_random_uuid() p, gen_random_uuid() d
                          FROM generate_series(1, %s) i),
            p AS (INSERT INTO patients (id, name, place, simulated, team_id, created_at)
                  SELECT p, 'Simulated ' || token, '', true, t.id, now() FROM n, teams t),
            d AS (INSERT INTO devices (id, kind, label, sample_rate_hz, counts_per_mv, mode, method,
                      options, token_hash, uploaded, created_at, watched_since)
                  SELECT d, %s, '', %s, %s, 'power_saving', 'auto', '{}',
                      sha256(token::bytea), false, now(), now() FROM n),
            a AS (INSERT INTO assignments (device_id, patient_id, since_s) SELECT d, p, 0 FROM n),
            t AS (INSERT INTO traffic (device_id, requests, bytes, summaries, samples)
                  SELECT d, 0, 0, 0, 0 FROM n)
            SELECT token, p::text FROM n""",
            name,
            count,
            like.kind,
            like.sample_rate_hz,
            like.counts_per_mv,
        )
        stack.sql("ANALYZE patients, devices, assignments, traffic")
        return cls(stack, [row[0] for row in rows], [row[1] for row in rows], like)

    def summaries(self, each: int) -> Iterator[bytes]:
        """Requests of `each` summaries, device after device, without end."""
        chance = random.Random(1)
        for token in itertools.cycle(self.tokens):
            first = self._next_s.get(token, 1_700_000_100)
            self._next_s[token] = first + 300 * each
            rates = (170 if chance.random() < ABNORMAL_SHARE else 75 for _ in range(each))
            yield driver.frames(
                token, b"".join(summary(first + 300 * n, r) for n, r in enumerate(rates))
            )

    def streaming(self, rounds: int) -> Iterator[list[bytes]]:
        """A first round of 100 s or more, and then rounds of a 10 s frame from each device.

        They are spread over the minute, as the cost of a frame depends on its place in it.
        """
        seconds = 160 + 10 * rounds
        inputs = self.scenario.build(1).read(0, seconds)
        zero_s = (int(time.time()) - seconds) // 10 * 10

        @cache
        def body(low_s: int, high_s: int) -> bytes:
            return b"".join(
                frame
                for n, x in enumerate(inputs)
                for fs in [x.shape[1] // seconds]
                for frame in frames.cut(
                    frames.Waveform(zero_s + low_s, 0, n, False, x[:, low_s * fs : high_s * fs]), fs
                )
            )

        def frame(token: str, low_s: int, high_s: int) -> bytes:
            return driver.frames(token, body(low_s, high_s))

        leads = [(token, 100 + n % 6 * 10) for n, token in enumerate(self.tokens)]
        yield [frame(token, 0, lead) for token, lead in leads]
        for n in range(rounds):
            yield [frame(token, lead + 10 * n, lead + 10 * n + 10) for token, lead in leads]


def stored_per_s(
    stack: Stack, requests: Iterator[bytes], for_s: float, connections: int = 64
) -> float:
    """Requests a second, counting the time until their observations and alarms are all stored."""
    started = time.monotonic()
    count = uvloop.run(driver.drive(stack.port, requests, for_s, connections))
    # Unlike `Stack.settle`, this hurries no pass: that would add work which a stream does not have.
    waiting = """SELECT 1 FROM inbox
        UNION ALL SELECT 1 FROM due_minutes WHERE least(live_at, final_at) <= now()"""
    with psycopg.connect(stack.database_url, autocommit=True) as db:
        eventually(lambda: db.execute(f"{waiting} LIMIT 1").fetchone() is None, 600)
    elapsed_s = time.monotonic() - started
    if failed := stack.sql("SELECT error FROM set_aside LIMIT 1"):
        raise RuntimeError(failed)
    return count / elapsed_s


def memory_mb(stack: Stack) -> float:
    """The gateway's and the workers' resident memory."""
    children = psutil.Process(stack.process.pid).children()
    own = (child for child in children if child.is_running() and "app.cli" in child.cmdline())
    return sum(child.memory_info().rss for child in own) / 2**20
