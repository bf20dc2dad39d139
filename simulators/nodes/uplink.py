"""A node's side of the HTTP conversation: deliver, fetch commands, and recover."""

import logging
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import httpx

from app.rfsm import PatternError, Table
from simulators.nodes.gateway import GatewayError, problem
from simulators.nodes.node import Node
from simulators.nodes.outbox import Batch

_log = logging.getLogger(__name__)

_BATCH_BYTES = 128 * 1024
"""Small enough that an urgent frame never waits long behind one."""
_CLOCK_TOLERANCE_S = 2
_LONGEST_WAIT_S = 60
_URGENT_WAIT_S = 0.5
_ASKED_AGAIN_AFTER_S = 120


class _Later(Exception):
    def __init__(self, cause: str, after_s: float = 0) -> None:
        super().__init__(cause)
        self.after_s = after_s


@dataclass
class Tally:
    frames: int = 0
    size_bytes: int = 0
    set_aside: dict[bytes, str] = field(default_factory=dict)
    """Frames that the platform would not take, with its reasons."""


class Uplink:
    """Joins a node to the gateway that `http` reaches as that device.

    `clock` is the node's own, right or wrong. Commands are fetched when an answer says that there
    are some, and every `poll_s` if that is given.
    """

    def __init__(
        self,
        node: Node,
        http: httpx.Client,
        clock: Callable[[], float] = time.time,
        poll_s: float = math.inf,
    ) -> None:
        self.tally = Tally()
        self.fault: str | None = None
        """Why the gateway cannot be reached, while it cannot."""
        self._node = node
        self._http = http
        self._clock = clock
        self._poll_s = poll_s
        self._poll_at = -math.inf
        self._clock_error_s = 0
        self._clock_checked = False
        self._table_tag: str | None = None
        self._table_stale = True
        self._batch_bytes = _BATCH_BYTES
        self._failures = 0
        self._retry_at = self._urgent_retry_at = -math.inf
        self._to_decline: dict[str, tuple[int, int, str]] = {}
        self._asked_at: dict[str, float] = {}

    def step(self) -> bool:
        """Sends one batch and does what the answers call for. True if more can go at once.

        Raises GatewayError only if the token is refused; other failures are retried later.
        """
        node = self._node
        if self._clock() < (self._urgent_retry_at if node.outbox.urgent else self._retry_at):
            return False
        try:
            # This also sets the clock first: stamps from a slow one would be taken as they are.
            if self._table_stale and not self._clock_checked:
                self._fetch_table()
            if node.outbox:
                self._deliver(node.outbox.batch(node.epoch, self._batch_bytes))
            if not node.outbox.urgent:
                if self._table_stale:
                    self._fetch_table()
                self._serve_commands()
        except _Later as later:
            self._back_off(later)
            return False
        if self.fault:
            _log.warning("The gateway answers again.")
        self.fault, self._failures = None, 0
        self._retry_at = self._urgent_retry_at = -math.inf
        return bool(node.outbox)

    def check_commands(self) -> None:
        """Makes the next step ask for commands."""
        self._poll_at = -math.inf

    def _deliver(self, batch: Batch) -> None:
        node, epoch = self._node, self._node.epoch
        suspects: set[bytes] = set()
        while batch.frames:
            body = b"".join(batch.frames)
            kind = {"Content-Type": "application/octet-stream"}
            answer = self._call("POST", "/ingest", content=body, headers=kind)
            if answer.status_code == 202:
                self._accepted(answer, len(batch.frames), len(body))
            if node.epoch != epoch:
                return  # Stamped by the wrong clock: it all goes again, with the right one.
            if answer.status_code == 202:
                break
            if answer.status_code == 413 and len(batch.spans) + len(batch.notes) > 1:
                self._batch_bytes = min(self._batch_bytes, len(body)) // 2
                return
            refusal = problem(answer)
            index = refusal.get("frame_index", -1)
            if refusal.get("code") == "clock" or index not in range(len(batch.frames)):
                raise _Later(refusal["detail"])
            frame = batch.frames[index]
            if answer.status_code == 422 and frame not in suspects:
                suspects.add(frame)  # It may have been damaged on the way: once more.
                continue
            _log.warning("A frame was set aside: %s", refusal["detail"])
            self.tally.set_aside[batch.frames.pop(index)] = refusal["detail"]
        node.outbox.settle(batch)

    def _accepted(self, answer: httpx.Response, frames: int, size: int) -> None:
        self.tally.frames += frames
        self.tally.size_bytes += size
        self._node.mode = answer.headers.get("X-Mode", self._node.mode)
        self._table_stale |= answer.headers.get("X-Table", self._table_tag) != self._table_tag
        if answer.headers.get("X-Commands", "0") != "0":
            self.check_commands()

    def _fetch_table(self) -> None:
        held = {"If-None-Match": self._table_tag} if self._table_tag else {}
        answer = self._call("GET", "/device/table", headers=held)
        if answer.status_code not in (200, 304):
            raise _Later(problem(answer)["detail"])
        if answer.status_code == 200:
            try:
                self._node.table = Table.from_bytes(answer.content)
            except PatternError as error:
                # The platform runs the patterns too, and asks for what it wants.
                _log.warning("The pattern table was not taken: %s", error)
        self._table_tag, self._table_stale = answer.headers.get("ETag", self._table_tag), False

    def _serve_commands(self) -> None:
        outbox = self._node.outbox
        # A backlog may hold what is asked for, and the list shrinks as it goes.
        if self._clock() >= self._poll_at and not outbox:
            answer = self._call("GET", "/device/commands", params={"limit": 1000})
            try:
                commands = answer.json()["items"]
            except (ValueError, KeyError, TypeError):
                raise _Later(problem(answer)["detail"]) from None
            self._poll_at = self._clock() + self._poll_s
            self._asked_at = {c["id"]: self._asked_at.get(c["id"], self._clock()) for c in commands}
            for command in commands:
                if command["type"] == "send_raw":
                    self._send_raw(command)
        for name, (start_s, end_s, reason) in list(self._to_decline.items()):
            if not outbox.owes(start_s, end_s):
                self._call("POST", f"/device/commands/{name}/decline", json={"reason": reason})
                del self._to_decline[name]

    def _send_raw(self, command: dict[str, Any]) -> None:
        node = self._node
        start, end = (datetime.fromisoformat(command[key]).timestamp() for key in ("start", "end"))
        start_s, end_s = math.floor(start) - node.epoch, math.ceil(end) - node.epoch
        # A served command stays listed for a moment. If it stays long, the platform lacks the
        # signal after all, as it would when restored from a backup.
        overdue = self._clock() > self._asked_at[command["id"]] + _ASKED_AGAIN_AFTER_S
        node.outbox.add_signal(start_s, end_s, again=overdue)
        if overdue:
            del self._asked_at[command["id"]]
        if start_s < node.memory.start_s:
            part = "part of that signal" if end_s > node.memory.start_s else "that signal"
            self._to_decline[command["id"]] = (start_s, end_s, f"the node does not hold {part}")

    def _call(self, method: str, path: str, **options: Any) -> httpx.Response:
        sent_at = self._clock()
        try:
            answer = self._http.request(method, path, **options)
        except httpx.RequestError as error:
            raise _Later(str(error) or type(error).__name__) from None
        self._set_clock(_seconds(answer, "X-Server-Time"), sent_at)
        if answer.status_code in (401, 403):
            raise GatewayError(f"the gateway refused the device: {problem(answer)['detail']}")
        if answer.status_code == 429 or answer.is_server_error:
            raise _Later(problem(answer)["detail"], _seconds(answer, "Retry-After") or 0)
        return answer

    def _set_clock(self, server_time: float | None, sent_at: float) -> None:
        if server_time is None:
            return
        self._clock_checked = True
        # The server read its clock at some moment of the exchange, and may have cut it to seconds.
        least, most = server_time - self._clock(), server_time + 1 - sent_at
        if not least - _CLOCK_TOLERANCE_S <= self._clock_error_s <= most + _CLOCK_TOLERANCE_S:
            error_s = round(least)
            _log.warning("The node's clock was corrected by %+d s.", error_s - self._clock_error_s)
            self._node.set_epoch(self._node.epoch + error_s - self._clock_error_s)
            self._clock_error_s = error_s

    def _back_off(self, later: _Later) -> None:
        if not self.fault:
            _log.warning("Holding data until the gateway takes it: %s", later)
        self.fault = str(later)
        self._failures += 1
        # Jitter, or a ward of nodes would all come back in the same instant.
        wait_s = min(_LONGEST_WAIT_S, 2 ** min(self._failures - 1, 10)) * random.uniform(0.5, 1)
        self._retry_at = self._clock() + max(wait_s, later.after_s)
        self._urgent_retry_at = self._clock() + _URGENT_WAIT_S


def _seconds(answer: httpx.Response, header: str) -> float | None:
    try:
        value = float(answer.headers[header])
    except (KeyError, ValueError):
        return None
    return value if math.isfinite(value) else None
