"""One Redis subscription for each gateway, fanned out to open pages and long polls."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis
import redis.asyncio

from app.api.errors import TooMany
from app.runtime import broker

PAGES = "pages"
MAX_PAGES = 1000
MAX_POLLS = 200
_QUIET_S = 2

Event = tuple[str, list[str]]
_listeners: dict[str, set[asyncio.Queue[Event]]] = defaultdict(set)


def require_room(topic: str) -> None:
    most, what = (MAX_PAGES, "pages") if topic == PAGES else (MAX_POLLS, "polls of this device")
    if len(_listeners.get(topic, ())) >= most:
        raise TooMany(f"{most} {what} are already waiting on this gateway", 10)


@contextmanager
def listening(topic: str) -> Iterator[asyncio.Queue[Event]]:
    """`topic` is PAGES or `command:DEVICE`. A listener that falls behind misses events."""
    queue: asyncio.Queue[Event] = asyncio.Queue(1000)
    _listeners[topic].add(queue)
    try:
        yield queue
    finally:
        _listeners[topic].discard(queue)
        if not _listeners[topic]:
            del _listeners[topic]


async def relay() -> None:
    """Runs for as long as the gateway does."""
    while True:
        with suppress(redis.RedisError, OSError):
            client = redis.asyncio.Redis.from_url(broker.url())
            async with client, client.pubsub() as subscription:
                async with asyncio.timeout(_QUIET_S):
                    await subscription.subscribe(broker.EVENTS)
                await _listen(subscription)
        await asyncio.sleep(0.5)


async def _listen(subscription: redis.asyncio.client.PubSub) -> None:
    """Raises TimeoutError if a ping gets no answer, as on a connection dropped in silence."""
    while True:
        async with asyncio.timeout(2 * _QUIET_S):
            message = await subscription.get_message(timeout=_QUIET_S)
            if message is None:
                await subscription.ping()
            while message is None:
                message = await subscription.get_message(timeout=_QUIET_S)
        if message["type"] == "message":
            _deliver(*json.loads(message["data"]))


def _deliver(kind: str, ids: list[str]) -> None:
    for topic in [f"command:{each}" for each in ids] if kind == "command" else [PAGES]:
        for queue in _listeners.get(topic, ()):
            with suppress(asyncio.QueueFull):
                queue.put_nowait((kind, ids))
