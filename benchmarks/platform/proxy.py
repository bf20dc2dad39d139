"""A loopback relay in front of a server, whose connections can be made to fail."""

import asyncio
import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(eq=False)
class _Link:
    ends: list[asyncio.StreamWriter]
    dropped: bool = False


class Proxy:
    """Relays `port` to a unix socket, or to another port of 127.0.0.1."""

    def __init__(self, target: Path | int) -> None:
        self._target = target
        self._links: set[_Link] = set()
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port = self._listener.getsockname()[1]
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.dark = False
        """While true, new connections are accepted and never answered."""

    def __enter__(self) -> "Proxy":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(10)

    def cut(self) -> None:
        """Resets every connection, so that both ends know at once."""
        for link in list(self._links):
            if not link.dropped:
                self._loop.call_soon_threadsafe(_reset, link)

    def drop(self) -> None:
        """Every open connection goes quiet for good, and neither end is told."""
        for link in list(self._links):
            link.dropped = True

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._relay, sock=self._listener)
        await self._closing.wait()
        server.close()
        for link in list(self._links):
            _reset(link)
        await asyncio.sleep(0.05)

    async def _relay(self, near: asyncio.StreamReader, to_near: asyncio.StreamWriter) -> None:
        link = _Link([to_near], self.dark)
        self._links.add(link)
        with suppress(OSError):
            if isinstance(self._target, Path):
                far, to_far = await asyncio.open_unix_connection(self._target)
            else:
                far, to_far = await asyncio.open_connection("127.0.0.1", self._target)
            link.ends.append(to_far)
            await asyncio.gather(_copy(link, near, to_far), _copy(link, far, to_near))
        _reset(link)
        self._links.discard(link)


async def _copy(link: _Link, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await source.read(2**16):
            if not link.dropped:
                sink.write(data)
                await sink.drain()
    if not link.dropped:
        sink.close()


def _reset(link: _Link) -> None:
    for end in link.ends:
        with suppress(OSError):
            no_linger = struct.pack("ii", 1, 0)
            end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
        end.transport.abort()
