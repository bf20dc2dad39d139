"""A node's side of the HTTP conversation: its batches, table, commands and clock."""

import logging
import math
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

import httpx

from app.client.connection import problem
from app.client.courier import Courier, Later
from app.rfsm import PatternError, Table
from simulators.nodes.node import Node

_log = logging.getLogger(__name__)

_CLOCK_TOLERANCE_S = 2
_ASKED_AGAIN_AFTER_S = 120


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
        self._courier = Courier(
            http, clock, lambda: clock() + self._clock_error_s, self._set_clock, self._accepted
        )
        self.tally = self._courier.tally
        self._node = node
        self._clock = clock
        self._poll_s = poll_s
        self._poll_at = -math.inf
        self._clock_error_s = 0
        self._clock_checked = False
        self._table_tag: str | None = None
        self._table_stale = True
        self._to_decline: dict[str, tuple[int, int, str]] = {}
        self._asked_at: dict[str, float] = {}

    @property
    def fault(self) -> str | None:
        """Why the gateway cannot be reached, while it cannot."""
        return self._courier.fault

    def step(self) -> bool:
        """Sends one batch and does what the answers call for. True if more can go at once.

        Raises GatewayError only if the token is refused; other failures are retried later.
        """
        outbox = self._node.outbox
        return self._courier.attempt(self._converse, urgent=outbox.urgent) and bool(outbox)

    def check_commands(self) -> None:
        """Makes the next step ask for commands."""
        self._poll_at = -math.inf

    def _converse(self) -> None:
        node, courier = self._node, self._courier
        # This also sets the clock first: stamps from a slow one would be taken as they are.
        if self._table_stale and not self._clock_checked:
            self._fetch_table()
        if node.outbox:
            batch = node.outbox.batch(node.epoch, courier.batch_bytes)
            if courier.deliver(batch.frames, divisible=len(batch.spans) + len(batch.notes) > 1):
                node.outbox.settle(batch)
        if not node.outbox.urgent:
            if self._table_stale:
                self._fetch_table()
            self._serve_commands()

    def _accepted(self, headers: httpx.Headers) -> None:
        self._node.mode = headers.get("X-Mode", self._node.mode)
        self._table_stale |= headers.get("X-Table", self._table_tag) != self._table_tag
        if headers.get("X-Commands", "0") != "0":
            self.check_commands()

    def _fetch_table(self) -> None:
        held = {"If-None-Match": self._table_tag} if self._table_tag else {}
        answer = self._courier.call("GET", "/device/table", headers=held)
        if answer.status_code not in (200, 304):
            raise Later(problem(answer)["detail"])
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
            commands = self._courier.commands()
            self._poll_at = self._clock() + self._poll_s
            self._asked_at = {c["id"]: self._asked_at.get(c["id"], self._clock()) for c in commands}
            for command in commands:
                self._send_raw(command)
        for name, (start_s, end_s, reason) in list(self._to_decline.items()):
            if not outbox.owes(start_s, end_s):
                self._courier.decline(name, reason)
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

    def _set_clock(self, least_s: float, most_s: float) -> bool:
        self._clock_checked = True
        if least_s - _CLOCK_TOLERANCE_S <= self._clock_error_s <= most_s + _CLOCK_TOLERANCE_S:
            return False
        error_s = round(least_s)
        _log.warning("The node's clock was corrected by %+d s.", error_s - self._clock_error_s)
        self._node.set_epoch(self._node.epoch + error_s - self._clock_error_s)
        self._clock_error_s = error_s
        return True
