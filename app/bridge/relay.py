"""One device's way from packets to the gateway: timeline, outbox, courier.

Packets come in on one thread and go to disk at once. Another thread sends, so that a slow network
never holds up the radio.
"""

import logging
import math
import threading
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import httpx

from app.bridge.beat_timeline import BeatTimeline
from app.bridge.clock import Clock
from app.bridge.ecg_timeline import EcgTimeline, Stretch
from app.bridge.outbox import Outbox
from app.bridge.packets import EcgPacket, HeartRatePacket
from app.client.connection import Registration, problem
from app.client.courier import Courier, Later
from app.protocol.frames import Intervals, Status

_log = logging.getLogger(__name__)

ECG_KIND, INTERVALS_KIND = "ecg-shirt", "heart-rate-strap"

_LIVE_S = 30
"""Signal this new goes before any backlog."""
_LONGEST_WAIT_S = 2
"""The bridge does not know which signal holds an arrest, so it never waits long to try again."""
_IDLE_S = 1.2
_LOOSE_AFTER_S = 10
_COMMANDS_EVERY_S = 60


class Relay:
    def __init__(self, http: httpx.Client, registration: Registration, path: Path) -> None:
        self.registration = registration
        self.clock = Clock()
        self.courier = Courier(
            http, self.clock.own, self._server_s, self._on_time, self._on_receipt, _LONGEST_WAIT_S
        )
        self.outbox = Outbox(path, registration.sample_rate_hz)
        self.ecg = EcgTimeline(registration.sample_rate_hz, registration.counts_per_mv)
        self.status = Status(0)
        self.contact: bool | None = None
        """As the strap reports it. Without ECG, False also while it gives no intervals."""
        self._gave_intervals = self._counts_a_pulse = False
        self._beats = BeatTimeline()
        self._lock = threading.Lock()
        self._due = threading.Event()
        self._clock_checked = False
        self._in_contact_s = math.inf
        self._commands_open = False
        self._commands_at = -math.inf

    @property
    def wants_ecg(self) -> bool:
        return self.registration.kind == ECG_KIND

    @property
    def rate_only(self) -> bool:
        """It counts a pulse and has never given an interval, as watches and optical bands do."""
        return self.contact is False and self._counts_a_pulse and not self._gave_intervals

    def take_ecg(self, packet: EcgPacket, arrival_s: float) -> None:
        """Arrivals are by `clock.now()`."""
        self._keep_ecg(self.ecg.take(packet, arrival_s))

    def take_heart_rate(self, packet: HeartRatePacket, arrival_s: float) -> None:
        if not self.wants_ecg:
            self._counts_a_pulse = packet.bpm > 0 and packet.contact is not False
            self._gave_intervals |= bool(packet.rr_us)
            self._keep_intervals(self._beats.take(packet, arrival_s))
            return
        # ECG is sent whatever the strap says of contact: a wrong flag must not hide an arrest.
        self.contact = packet.contact
        if packet.contact is not False or arrival_s < self._in_contact_s:
            self._in_contact_s = arrival_s
        loose = arrival_s - self._in_contact_s >= _LOOSE_AFTER_S
        self._report(replace(self.status, adjust_shirt=loose))

    def take_battery(self, percent: int) -> None:
        self._report(replace(self.status, battery_percent=percent))

    def link_ended(self) -> None:
        self._keep_ecg(self.ecg.close())
        self._keep_intervals(self._beats.close())
        self.contact, self._in_contact_s = None, math.inf
        self._due.set()

    def behind_s(self) -> float | None:
        """The age of the oldest thing that is still to be sent."""
        with self._lock:
            oldest_s = self.outbox.oldest_s()
        return None if oldest_s is None else max(0, self._server_s() - oldest_s)

    def step(self) -> bool:
        """Sends the newest signal, and one batch of any backlog. True if more can go at once.

        Raises GatewayError only if the token is refused; other failures are retried later.
        """
        return self.courier.attempt(self._converse) and (self.behind_s() or 0) > _LIVE_S

    def send_until(self, stop: threading.Event) -> None:
        """For a thread of its own. Once stopped, it has one last try."""
        while not stop.is_set():
            self._due.clear()
            if not self.step():
                self._due.wait(_IDLE_S)
        self.step()

    def _keep_ecg(self, stretches: list[Stretch]) -> None:
        rate_hz = self.registration.sample_rate_hz
        for stretch in stretches:
            start_s, end_s = (
                stretch.first / rate_hz,
                (stretch.first + len(stretch.counts)) / rate_hz,
            )
            with self._lock:
                self.outbox.add_ecg(round(start_s * 1e6) + self._shift_us(), stretch.counts)
            if int(end_s) > int(start_s):  # One request a second, as each second ends.
                self._due.set()

    def _keep_intervals(self, found: list[Intervals]) -> None:
        for each in found:
            self.contact = each.contact
            with self._lock:
                self.outbox.add_intervals(replace(each, start_us=each.start_us + self._shift_us()))
            self._due.set()

    def _report(self, status: Status) -> None:
        if status != self.status:
            self.status = status
            with self._lock:
                self.outbox.add_status(replace(status, time=max(0, int(self._server_s()))))

    def _shift_us(self) -> int:
        return self.clock.shift_s * 1_000_000

    def _server_s(self) -> float:
        return self.clock.now() + self.clock.shift_s

    def _converse(self) -> None:
        if not self._clock_checked:
            # First, as stamps from a slow clock would be taken as they are.
            answer = self.courier.call("GET", "/device")
            if not self._clock_checked:
                raise Later(f"this is no Heartloom gateway: {problem(answer)['detail']}")
        self._send(since_s=self._server_s() - _LIVE_S)
        if (self.behind_s() or 0) > _LIVE_S:
            self._send(since_s=0)
        elif self._commands_open and self.clock.own() >= self._commands_at:
            self._decline_commands()

    def _send(self, since_s: float) -> None:
        with self._lock:
            batch = self.outbox.batch(self.courier.batch_bytes, since_s)
        if batch.ids and self.courier.deliver(batch.frames, divisible=len(batch.ids) > 1):
            with self._lock:
                self.outbox.settle(batch)

    def _decline_commands(self) -> None:
        """Everything has been sent, so what is still asked for never reached the bridge."""
        for command in self.courier.commands():
            if datetime.fromisoformat(command["end"]).timestamp() < self._server_s() - _LIVE_S:
                self.courier.decline(command["id"], "a strap keeps no signal, so a gap is final")
        self._commands_at = self.clock.own() + _COMMANDS_EVERY_S

    def _on_time(self, least_s: float, most_s: float) -> bool:
        with self._lock:
            step_s = self.clock.correct(least_s, most_s)
            if step_s or not self._clock_checked:
                self.outbox.redate(step_s)
        self._clock_checked = True
        if step_s:
            _log.warning("This computer's clock is %+d s off; stamps are corrected.", -step_s)
        return bool(step_s)

    def _on_receipt(self, headers: httpx.Headers) -> None:
        self._commands_open = headers.get("X-Commands", "0") != "0"
