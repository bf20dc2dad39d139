"""Redis: waking workers, their signs of life, and live events. Losing it loses no work."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, get_args
from uuid import UUID

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.runtime.settings import StartError, settings

if TYPE_CHECKING:
    from celery import Celery

Queue = Literal["live", "bulk", "notify"]
QUEUES: tuple[Queue, ...] = get_args(Queue)
EVENTS = "heartloom:events"

# A bulk task may be one long backtest, and a notify task may wait on a slow mail server.
_ALIVE_S = {"live": 15, "bulk": 120, "notify": 45}
_log = logging.getLogger(__name__)


def url() -> str:
    given = settings().redis_url
    if given is None:
        raise StartError("HEARTLOOM_REDIS_URL is not set; `heartloom serve` needs none")
    address = given.get_secret_value().replace("redis+socket://", "unix://")
    if not address.startswith(("redis://", "rediss://", "unix://")):
        raise StartError("HEARTLOOM_REDIS_URL must start with redis://, rediss:// or unix://")
    return address


@cache
def client() -> Any:
    return redis.Redis.from_url(
        url(), socket_timeout=1, socket_connect_timeout=1, retry=Retry(NoBackoff(), 1)
    )


@cache
def celery() -> "Celery":
    from celery import Celery

    address = url()
    if address.startswith("unix://"):
        address = address.replace("unix://", "redis+socket://").replace("db=", "virtual_host=")
    app = Celery("heartloom", broker=address)
    app.conf.update(
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_connect_timeout": 1, "socket_timeout": 5},
    )
    return app


@contextmanager
def best_effort() -> Iterator[None]:
    from kombu.exceptions import OperationalError

    try:
        yield
    except (redis.RedisError, OperationalError, OSError) as error:
        _log.info("the broker is out of reach: %s", type(error).__name__)


def wake(queue: Queue) -> None:
    """Asks a worker to look for stored work, unless one has been asked and has yet to look."""
    with best_effort():
        if client().set(f"heartloom:woken:{queue}", 1, nx=True, ex=3):
            celery().send_task(f"heartloom.{queue}", queue=queue, expires=30)


def report_for_work(queue: Queue) -> None:
    """A worker is about to look: whatever is stored from now on needs a new wake."""
    with best_effort(), client().pipeline(transaction=False) as pipe:
        pipe.delete(f"heartloom:woken:{queue}")
        pipe.set(f"heartloom:alive:{queue}", 1, ex=_ALIVE_S[queue])
        pipe.execute()


def attended_queues() -> set[Queue] | None:
    """The queues that have a worker; None if the broker does not answer."""
    with best_effort():
        alive = client().mget([f"heartloom:alive:{queue}" for queue in QUEUES])
        return {queue for queue, sign in zip(QUEUES, alive, strict=True) if sign}
    return None


def announce(kind: Literal["alarm", "data", "command"], *ids: UUID) -> None:
    """Tells open pages which patients changed, or long polls which devices have a command."""
    with best_effort():
        client().publish(EVENTS, json.dumps([kind, [str(each) for each in ids]]))
