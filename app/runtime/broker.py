"""Redis: waking workers, their signs of life, and live events. Losing it loses no work."""

import json
import logging
import os
import re
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, get_args
from urllib.parse import parse_qsl, urlencode, urlsplit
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
WAIT_S = 1

# A bulk task may be one long backtest, and a notify task may wait 30 s for a lock.
_ALIVE_S = {"live": 15, "bulk": 120, "notify": 45}
_silent = threading.Lock()
_log = logging.getLogger(__name__)


def url() -> str:
    given = settings().redis_url
    if given is None:
        raise StartError("HEARTLOOM_REDIS_URL is not set; `heartloom serve` needs none")
    address = given.get_secret_value().replace("redis+socket://", "unix://")
    if not address.startswith(("redis://", "rediss://", "unix://")):
        raise StartError("HEARTLOOM_REDIS_URL must start with redis://, rediss:// or unix://")
    try:
        redis.ConnectionPool.from_url(address)  # It connects to nothing yet.
    except ValueError:  # Its own words may quote a part of the password.
        raise StartError(
            "HEARTLOOM_REDIS_URL must be like redis://:password@host:6379, with a number for each "
            "option that takes one, and any / ? # in the password percent-encoded"
        ) from None
    return _verifying(address) if address.startswith("rediss://") else address


def _verifying(address: str) -> str:
    """Celery checks no certificate unless the URL says so, and older redis-py no host name."""
    base, _, query = address.partition("?")
    options = dict(parse_qsl(query))
    # Celery's manual writes CERT_REQUIRED, and redis-py reads only `required`.
    demand = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if demand not in ("required", "optional", "none"):
        raise StartError("ssl_cert_reqs in HEARTLOOM_REDIS_URL must be required, optional or none")
    for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
        if name in options and not os.access(options[name], os.R_OK):
            raise StartError(f"cannot read {options[name]}, the {name} of HEARTLOOM_REDIS_URL")
    options["ssl_cert_reqs"] = demand
    options.setdefault("ssl_check_hostname", "false" if demand == "none" else "true")
    return f"{base}?{urlencode(options)}"


def client() -> Any:
    """Use it inside `best_effort`. While the broker is silent, this fails and does not wait."""
    if _silent.locked():
        raise redis.ConnectionError("the broker is not answering")
    return _client()


@cache
def _client() -> Any:
    return redis.Redis.from_url(
        url(), socket_timeout=WAIT_S, socket_connect_timeout=WAIT_S, retry=Retry(NoBackoff(), 1)
    )


def require_usable() -> None:
    """Refuses a wrong option, certificate or password. A broker that is down may yet come up."""
    try:
        _client().ping()
    except TypeError as error:  # redis-py passes each option on as a keyword.
        option = str(error).rpartition(" ")[2]
        raise StartError(f"HEARTLOOM_REDIS_URL has an unknown option, {option}") from None
    except redis.AuthenticationError:
        raise StartError("Redis refuses the user or password in HEARTLOOM_REDIS_URL") from None
    except redis.RedisError as error:
        if isinstance(cause := error.__context__, ssl.SSLCertVerificationError):
            raise StartError(
                f"the certificate of Redis is not trusted ({cause.verify_message}); for a private "
                "authority, add ?ssl_ca_certs=FILE to HEARTLOOM_REDIS_URL"
            ) from None
        _log.warning("the broker is out of reach: %s", type(error).__name__)


def _for_celery(address: str) -> str:
    """Celery names a socket in its own way, and takes no `db` option."""
    if address.startswith("unix://"):
        return re.sub(r"(?<=[?&])db=", "virtual_host=", address.replace("unix", "redis+socket", 1))
    parts = urlsplit(address)
    options = dict(parse_qsl(parts.query))
    path = f"/{options.pop('db')}" if "db" in options else parts.path
    return parts._replace(path=path, query=urlencode(options)).geturl()


@cache
def celery() -> "Celery":
    from celery import Celery

    app = Celery("heartloom", broker=_for_celery(url()))
    app.conf.update(
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "socket_connect_timeout": WAIT_S,
            "socket_timeout": WAIT_S + 1,  # A worker's read blocks for a second by design.
            "max_retries": 0,
        },
    )
    return app


@contextmanager
def best_effort() -> Iterator[None]:
    from kombu.exceptions import OperationalError

    try:
        yield
    except (redis.RedisError, OperationalError, OSError) as error:
        _log.info("the broker is out of reach: %s", type(error).__name__)
        if isinstance(error, redis.TimeoutError) and _silent.acquire(blocking=False):
            threading.Thread(target=_await_answer, daemon=True).start()


def _await_answer() -> None:
    """One thread does the waiting, so that ingest and analysis lose no time on a silent broker."""
    try:
        while True:
            with suppress(redis.TimeoutError):
                _client().ping()
                return
    except (redis.RedisError, OSError):
        return  # A refusal is quick, and callers can meet it themselves.
    finally:
        _silent.release()


def wake(queue: Queue) -> None:
    """Asks a worker to look for stored work, unless one has been asked and has yet to look."""
    with best_effort():
        if client().set(f"heartloom:woken:{queue}", 1, nx=True, ex=3):
            celery().send_task(f"heartloom.{queue}", queue=queue, expires=30)


def has_wakes(queue: Queue) -> bool:
    """Whether wakes lie in the broker that no worker has taken."""
    with best_effort():
        return bool(client().llen(queue))
    return False


def report_scheduler() -> None:
    with best_effort():
        client().set("heartloom:alive:scheduler", 1, ex=_ALIVE_S["live"])


def has_scheduler() -> bool:
    with best_effort():
        return bool(client().exists("heartloom:alive:scheduler"))
    return False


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
