"""The real platform in child processes, and a client for it."""

import os
import re
import signal
import struct
import subprocess
import sys
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

import httpx
import numpy as np
import psycopg
from celery import Celery
from kombu.exceptions import OperationalError

from app.protocol import frames
from app.runtime import embedded

TOKEN = "a-bootstrap-token-for-the-tests-only"
PASSWORD = "a password for the tests"
HEARTLOOM = [sys.executable, "-m", "app.cli"]


def environment(**settings):
    """This process's environment with only the given HEARTLOOM_ settings."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("HEARTLOOM_")}
    given = {"bootstrap_token": TOKEN, **settings}
    return inherited | {f"HEARTLOOM_{k.upper()}": str(v) for k, v in given.items()}


def eventually(check, seconds=60):
    """The first true value of `check`. The limit only ends a test that hangs; it times nothing."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, f"still {value!r} after {seconds} s"
        time.sleep(0.03)
    return value


class Stack:
    """`heartloom serve` (or `demo`) on a free loopback port. Keywords are settings."""

    def __init__(self, folder, *arguments, command="serve", **settings):
        self.folder = Path(folder) / "data"
        self.log = Path(folder) / "output.log"
        self.env = environment(**settings)
        self._command = [*HEARTLOOM, command, "--data-dir", str(self.folder), *arguments]
        self.port = 0

    def start(self):
        """Starts, or starts again on the same port and data."""
        with self.log.open("w") as log:
            command = [*self._command, "--port", str(self.port)]
            self.process = subprocess.Popen(command, env=self.env, stdout=log, stderr=log)

        def address():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"ready at (http://\S+:(\d+))", self.log.read_text())

        try:
            found = eventually(address, 400)
        except BaseException:
            self.stop()
            raise
        self.url, self.port = found[1], int(found[2])
        return self

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait(60)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()

    @property
    def database_url(self):
        name = "HEARTLOOM_DATABASE_URL"
        return self.env.get(name) or embedded.addresses(self.folder)[name]

    def sql(self, statement, *parameters):
        with psycopg.connect(self.database_url, autocommit=True) as connection:
            cursor = connection.execute(statement, parameters or None)
            return [] if cursor.description is None else cursor.fetchall()

    def settle(self, seconds=120):
        """Waits until every accepted frame has had its final pass, and hurries those passes."""
        with psycopg.connect(self.database_url, autocommit=True) as connection:
            eventually(lambda: not connection.execute("SELECT 1 FROM inbox").fetchone(), seconds)
            (now,) = connection.execute("SELECT now()").fetchone()

            def finished():
                owed = "FROM due_minutes WHERE received_at <= %s"
                hurried = connection.execute(
                    f"""UPDATE due_minutes SET final_at = now() WHERE ctid = ANY(ARRAY(
                        SELECT ctid {owed} AND final_at > now() FOR UPDATE SKIP LOCKED))""",
                    [now],
                )
                if hurried.rowcount:
                    self._wake()
                return not connection.execute(f"SELECT 1 {owed} LIMIT 1", [now]).fetchone()

            eventually(finished, seconds)

    def _wake(self):
        """Spares the wait for the scheduler, which would do the same within a second."""
        name = "HEARTLOOM_REDIS_URL"
        address = self.env.get(name) or embedded.addresses(self.folder)[name]
        address = address.replace("unix://", "redis+socket://").replace("db=", "virtual_host=")
        with suppress(OperationalError), Celery(broker=address, set_as_current=False) as celery:
            celery.send_task("heartloom.live", queue="live", retry=False)


class Api(httpx.Client):
    """Paths are under /api/v1. With no token given, it is an admin."""

    def __init__(self, stack, token=TOKEN):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(
            base_url=f"{stack.url}/api/v1",
            headers=headers,
            timeout=120,
            trust_env=False,
            verify=False,
        )
        self.stack = stack

    def ok(self, method, path, json=None, **params):
        answer = self.request(method, path, json=json, params=params or None)
        assert answer.is_success, f"{answer.status_code} {answer.text}"
        return answer.json() if answer.content else None

    def items(self, path, **params):
        page = self.ok("GET", path, **params)
        found = page["items"]
        while page["next"]:
            page = self.ok("GET", path, **params, cursor=page["next"])
            found += page["items"]
        return found

    def patient(self, name="Simulated patient", **fields):
        return self.ok("POST", "/patients", {"name": name, "simulated": True, **fields})["id"]

    def device(self, patient_id=None, **fields):
        """A shirt at 128 Hz and 200 counts a millivolt on a new patient, unless told otherwise."""
        patient_id = patient_id or self.patient()
        enrolled = self.ok("POST", "/devices", {"patient_id": patient_id, **fields})
        return Device(self, enrolled["id"], enrolled["token"], patient_id)

    def user(self, role="clinician", **fields):
        """A client with a new user's token, and their `user_id` and `username`."""
        given = {"username": f"{role}-{uuid4().hex[:8]}", "password": PASSWORD, "role": role}
        user = self.ok("POST", "/users", given | fields)
        issued = self.ok("POST", f"/users/{user['id']}/tokens", {"label": "test"})
        client = Api(self.stack, issued["token"])
        client.user_id, client.username, client.token_id = (
            user["id"],
            user["username"],
            issued["id"],
        )
        return client

    def activate(self, *patterns):
        """The `api` fixture puts the default patterns back after the test."""
        version = self.ok("POST", "/rulesets", {"patterns": patterns})["id"]
        return self.ok("POST", f"/rulesets/{version}/activate")


@dataclass
class Device:
    api: Api
    id: str
    token: str
    patient_id: str

    def request(self, method, path, headers=(), **options):
        own = {"Authorization": f"Bearer {self.token}", **dict(headers)}
        return self.api.request(method, path, headers=own, **options)

    def post(self, *parts):
        kind = {"Content-Type": "application/octet-stream"}
        return self.request("POST", "/ingest", kind, content=b"".join(parts))

    def send(self, *parts):
        """Posts the frames and waits until they are processed."""
        answer = self.post(*parts)
        assert answer.status_code == 202, answer.text
        self.api.stack.settle()
        assert not self.api.stack.sql("SELECT error FROM set_aside WHERE device_id = %s", self.id)
        return answer.json()

    def commands(self, wait=0):
        return self.request("GET", "/device/commands", params={"wait": wait}).json()["items"]

    def alarms(self):
        return self.api.items("/alarms", patient_id=self.patient_id)

    def read(self, what, **params):
        return self.api.items(f"/patients/{self.patient_id}/{what}", **params)

    def values(self, metric, **params):
        found = self.read("observations", metric=metric, **params)
        return [(seconds(each["time"]), each["value"]) for each in found]


def summary(start_s, bpm=75, sdnn=50, rmssd=30, pnn50=7.5):
    """Built from the contract's words, not by the product's encoder. None is not measured."""
    values = (bpm and 60_000 / bpm, sdnn, rmssd, pnn50)
    words = [0xFFFFFFFF if value is None else round(value * 100) for value in values]
    head = struct.pack("<7I", 0x55, start_s, 1, *words)
    return head + struct.pack("<I", zlib.crc32(head))


def ecg_frames(start_s, millivolts, frame_s=60, fs=128, *, raw=True, urgent=False):
    counts = np.where(np.isnan(millivolts), frames.MISSING, np.round(np.asarray(millivolts) * 200))
    wave = frames.Waveform(start_s, 0, 0, urgent, counts.astype(np.int16)[None])
    return frames.cut(wave, fs, frame_s, raw=raw and not urgent)


def plain_ecg(seconds, bpm=75, quiet=(0, 0), fs=128):
    """A regular rhythm in millivolts, with no beats between the two `quiet` times."""
    t = np.arange(seconds * fs) / fs
    x = 0.008 * np.random.default_rng(1).standard_normal(len(t))
    waves = ((-0.16, 0.12, 0.025), (-0.03, -0.1, 0.01), (0, 1.2, 0.012), (0.03, -0.25, 0.011))
    for beat in np.arange(0.4, seconds, 60 / bpm):
        if not quiet[0] <= beat < quiet[1]:
            near = slice(max(0, int((beat - 0.4) * fs)), int((beat + 0.6) * fs))
            for at, height, width in (*waves, (0.27 * (60 / bpm) ** 0.5, 0.3, 0.045)):
                x[near] += height * np.exp(-0.5 * ((t[near] - beat - at) / width) ** 2)
    return x


def stamp(unix_s):
    return datetime.fromtimestamp(unix_s, UTC).isoformat()


def seconds(text):
    return datetime.fromisoformat(text).timestamp()
