"""Running the links and their relays together, and telling how each is doing."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import httpx
import numpy as np

from app.bridge.relay import Relay
from app.bridge.remembered import Folder, Known
from app.client.connection import GatewayError, connect
from app.protocol import codec

_TIMEOUT = httpx.Timeout(8, connect=3)
"""Live signal waits behind a request that hangs, so this is short."""
_LOOK_EVERY_S = 0.2
_BACKLOG_S = 30
_RATE_ONLY = (
    "not watched: it gives a rate but no intervals. A watch or an optical band will not do; "
    "a chest strap needs wetting and tightening"
)


class Source(Protocol):
    """A `Link` or a `Replay`."""

    state: str

    async def run(self) -> None: ...


@dataclass(frozen=True)
class Report:
    """How one strap is doing, in words that change only when there is news."""

    name: str
    link: str
    gateway: str
    battery: str

    def __str__(self) -> str:
        return f"{self.name}: " + "; ".join(filter(None, (self.link, self.battery, self.gateway)))


class Channel:
    """One strap, on its way to one device."""

    def __init__(self, known: Known, folder: Folder, source: Callable[[Relay], Source]) -> None:
        self.name = known.name
        self.refusal: str | None = None
        """Why the gateway will take no more from this device."""
        self._http = connect(known.url, known.token)
        self._http.timeout = _TIMEOUT
        self.relay = Relay(self._http, known.registration, folder.outbox(known))
        self.source = source(self.relay)
        self.undelivered = False

    async def run(self) -> None:
        """Until cancelled, the token is refused, or the source has ended and all is delivered."""
        stop = threading.Event()
        sending = asyncio.create_task(asyncio.to_thread(self.relay.send_until, stop))
        feeding = asyncio.create_task(self._feed())
        try:
            await asyncio.wait((sending, feeding), return_when=asyncio.FIRST_COMPLETED)
        finally:
            feeding.cancel()
            await asyncio.wait([feeding])
            stop.set()
            self.relay.link_ended()
            try:
                await sending
            except GatewayError as error:
                self.refusal = str(error)
            self.undelivered = self.relay.behind_s() is not None
            self.relay.outbox.close()
            self._http.close()
        if not feeding.cancelled():
            feeding.result()

    def report(self) -> Report:
        relay = self.relay
        link = self.source.state + (", but no skin contact" if relay.contact is False else "")
        if relay.rate_only:
            link = _RATE_ONLY
        if relay.courier.fault:
            gateway = f"keeping signal until the gateway answers ({relay.courier.fault})"
        else:
            gateway = "sending a backlog" if (relay.behind_s() or 0) > _BACKLOG_S else ""
        percent = relay.status.battery_percent
        gateway = "; ".join(filter(None, (gateway, relay.outbox.fault)))
        return Report(self.name, link, gateway, "" if percent is None else f"battery {percent} %")

    async def _feed(self) -> None:
        await self.source.run()
        while self.relay.behind_s() is not None:
            await asyncio.sleep(_LOOK_EVERY_S)


async def run(channels: Sequence[Channel], tell: Callable[[str], None]) -> None:
    """Runs every channel to its own end, and tells each change of state."""
    # Compiles the codec now, so that no signal waits for that.
    codec.compress(np.zeros((1, 8), np.int16))
    # Each relay keeps a thread for good, and the usual pool may have as few as five.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(len(channels) + 2))
    async with asyncio.TaskGroup() as group:
        for channel in channels:
            group.create_task(_run_and_tell(channel, tell))


async def _run_and_tell(channel: Channel, tell: Callable[[str], None]) -> None:
    running, told = asyncio.create_task(channel.run()), None
    try:
        while not running.done():
            if (report := channel.report()) != told:
                tell(str(told := report))
            await asyncio.wait([running], timeout=_LOOK_EVERY_S)
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
    if channel.refusal:
        tell(f"{channel.name}: stopped, as {channel.refusal}")
