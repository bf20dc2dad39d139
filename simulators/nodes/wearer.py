"""A scenario on a node, played against a clock."""

import math
import threading
import time
from collections.abc import Callable

import httpx

from app.protocol.frames import SUMMARY_S
from simulators.nodes.node import SHIRT, Node, Registration
from simulators.nodes.uplink import Uplink
from simulators.scenarios.spec import Scenario

POLL_S = 5
_DAY_S = 86_400
_WARM_UP_S = 40
_SETTLE_S = 2
"""How long a worker gets to answer the last summary with a command."""


class Wearer:
    """The node is switched on at Unix time `epoch`, when the story is at second `story_s`."""

    def __init__(
        self,
        scenario: Scenario,
        registration: Registration,
        http: httpx.Client,
        epoch: int,
        *,
        story_s: int = 0,
        seed: int = 0,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.node = Node(registration, epoch)
        self.uplink = Uplink(self.node, http, clock, POLL_S)
        self.scenario = scenario
        self.source = scenario.build(seed)
        self.story_s = story_s
        self._seed = seed
        self._clock = clock
        self._stride_s = SUMMARY_S if scenario.kind == SHIRT else 60

    @property
    def elapsed_s(self) -> int:
        return self.node.memory.end_s

    def advance(self, seconds: int, *, watch: bool = True) -> None:
        """Lives through the next seconds, sending nothing."""
        end_s = self.story_s + seconds
        while self.story_s < end_s:
            presses = [at for at in self.scenario.button_s if at > self.story_s]
            until_s = min(end_s, self.story_s + self._stride_s, *presses)
            length_s = until_s - self.story_s
            self.node.sense(self.source.read(self.story_s, length_s), length_s, watch=watch)
            self.story_s = until_s
            where = self.scenario.location(until_s) if self.scenario.location else None
            self.node.report(self._battery_percent(), where, button=until_s in presses)

    def send(self) -> None:
        """Sends until nothing is left or the gateway is out of reach."""
        while self.uplink.step():
            pass

    def recall(self, seconds: int, stop: threading.Event) -> None:
        """Lives through a long past quickly. Only its last moments are watched second by second."""
        end_s = self.elapsed_s + seconds
        self.send()
        while (left_s := end_s - _WARM_UP_S - self.elapsed_s) > 0 and not stop.is_set():
            self.advance(min(left_s, 12 * self._stride_s), watch=False)
            self.send()
        self.advance(min(_WARM_UP_S, end_s - self.elapsed_s))
        self.send()

    def play(self, stop: threading.Event, speed: float = 1, until_s: float = math.inf) -> None:
        """Runs until `stop`, or until the node has been on for `until_s`."""
        behind_s = self._clock() - (self.node.epoch + self.elapsed_s)
        began, began_s = self._clock() - (behind_s if speed == 1 else 0), self.elapsed_s
        self.send()
        while self.elapsed_s < until_s and not stop.is_set():
            due_s = min(until_s, began_s + (self._clock() - began) * speed, self.elapsed_s + 60)
            if due_s >= self.elapsed_s + 1:
                self.advance(int(due_s) - self.elapsed_s)
            # One batch at a time, so that new signal is watched while a backlog drains.
            if not self.uplink.step():
                next_at = began + (self.elapsed_s + 1 - began_s) / speed
                stop.wait(min(1, max(0, next_at - self._clock())))

    def finish(self, stop: threading.Event) -> None:
        """Switches off once everything is delivered, or at `stop`."""
        self.node.finish()
        self.send()
        if self.node.mode != "full":
            stop.wait(_SETTLE_S)
            self.uplink.check_commands()
            self.send()
        while self.node.outbox and not stop.wait(0.2):
            self.send()

    def _battery_percent(self) -> int:
        """Charged once a day, and never near empty."""
        return 100 - (self.story_s + 7_919 * self._seed) % _DAY_S * 55 // _DAY_S
