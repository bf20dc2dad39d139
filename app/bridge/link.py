"""One strap's radio link: connect, listen, and connect again, for ever."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass

from bleak import BleakClient

from app.bridge import packets, straps
from app.bridge.errors import LinkError
from app.bridge.packets import EcgPacket, PacketError
from app.bridge.radio import Radio, wants_bond
from app.bridge.relay import Relay
from app.bridge.straps import Model

_log = logging.getLogger(__name__)

_BATTERY_EVERY_S = 600
_SET_UP_S = 60


@dataclass(frozen=True)
class Patience:
    first_signal_s: float = 60
    """An H10 can take 30 s to send its first ECG."""
    next_signal_s: float = 15
    first_retry_s: float = 1
    longest_retry_s: float = 15
    """Each try scans, and on Linux a scan delays the other straps."""


class Link:
    def __init__(
        self,
        radio: Radio,
        address: str,
        relay: Relay,
        patience: Patience | None = None,
        arrival_s: Callable[[], float] | None = None,
    ) -> None:
        self.state = "connecting"
        self._radio = radio
        self._address = address
        self._relay = relay
        self._patience = patience or Patience()
        self._arrival_s = arrival_s or relay.clock.now
        self._fault: str | None = None
        self._failed = asyncio.Event()
        self._heard_at: float | None = None
        self._connected = False

    async def run(self) -> None:
        """Until cancelled."""
        failures, bond = 0, False
        while True:
            self._fault, self._heard_at, self._connected = None, None, False
            self._failed.clear()
            try:
                await self._connect(bond)
            except LinkError as error:
                self.state = f"reconnecting: {error}"
                # Some straps show that they want a bond only by dropping a new link.
                dropped_at_once = self._connected and self._heard_at is None
                bond = wants_bond(error.__cause__) or (dropped_at_once and not bond)
            except Exception as error:
                # Systems' Bluetooth stacks raise more than bleak wraps, and none may end the watch.
                _log.debug("The link failed.", exc_info=True)
                self.state = f"reconnecting: {error!r}"
            finally:
                self._relay.link_ended()
            failures = 0 if self._heard_at else min(failures + 1, 10)
            wait_s = self._patience.first_retry_s * 2**failures
            await asyncio.sleep(min(wait_s, self._patience.longest_retry_s))

    async def _connect(self, bond: bool) -> None:
        async with AsyncExitStack() as stack:
            client = await stack.enter_async_context(
                self._radio.connected(
                    self._address, lambda: self._fail("the link dropped"), bond=bond
                )
            )
            self._connected = True
            self.state = "connected; the first signal can take a minute"
            async with asyncio.timeout(_SET_UP_S):
                await self._subscribe(client, stack)
            await self._watch(client)

    async def _subscribe(self, client: BleakClient, stack: AsyncExitStack) -> None:
        if client.services.get_characteristic(straps.HEART_RATE):
            await client.start_notify(straps.HEART_RATE, self._on_heart_rate)
        elif not self._relay.wants_ecg:
            raise LinkError("this device does not offer heart rate")
        if not self._relay.wants_ecg:
            return
        model, rate_hz = await straps.identify(client), self._relay.registration.sample_rate_hz
        if model is Model.HEART_RATE:
            raise LinkError(
                "this strap gives no ECG, and the device is enrolled for ECG. Pair it with a new "
                "code to send intervals, or update its firmware"
            )
        await stack.enter_async_context(
            straps.polar_ecg(client, self._on_ecg, self._fail)
            if model is Model.POLAR_H10
            else straps.movesense_ecg(client, rate_hz, self._on_ecg, self._fail)
        )

    async def _watch(self, client: BleakClient) -> None:
        """Raises LinkError once the link fails or goes quiet."""
        patience, began, battery_at = self._patience, time.monotonic(), -math.inf
        while not self._fault:
            if time.monotonic() >= battery_at:
                battery_at = time.monotonic() + _BATTERY_EVERY_S
                percent = await asyncio.wait_for(straps.battery_percent(client), _SET_UP_S)
                if percent is not None:
                    self._relay.take_battery(percent)
            allowed_s = patience.next_signal_s if self._heard_at else patience.first_signal_s
            if time.monotonic() - (self._heard_at or began) > allowed_s:
                raise LinkError(f"the strap sent no signal for {allowed_s:g} s")
            with suppress(TimeoutError):
                await asyncio.wait_for(self._failed.wait(), min(1, patience.next_signal_s))
        raise LinkError(self._fault)

    def _fail(self, cause: str) -> None:
        self._fault = self._fault or cause
        self._failed.set()

    def _on_ecg(self, parse: Callable[[], EcgPacket]) -> None:
        try:
            self._relay.take_ecg(parse(), self._arrival_s())
        except PacketError as error:
            self.state = f"connected, but {error}"
        else:
            self.state, self._heard_at = "receiving ECG", time.monotonic()

    def _on_heart_rate(self, _: object, data: bytearray) -> None:
        try:
            self._relay.take_heart_rate(packets.heart_rate(bytes(data)), self._arrival_s())
        except PacketError as error:
            self.state = f"connected, but {error}"
        else:
            if not self._relay.wants_ecg:
                self.state, self._heard_at = "receiving intervals", time.monotonic()
