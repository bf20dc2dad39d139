"""The heartbeat for a dead-man's switch: one for each probe that came through in time."""

import logging
import threading
from datetime import timedelta

import httpx
from sqlalchemy.orm import Session

from app.ingest import probe
from app.notifications import sending
from app.runtime import clock
from app.runtime.database import after_commit
from app.runtime.settings import settings

_ANSWER_WITHIN_S = 10

_log = logging.getLogger(__name__)
_under_way = threading.Semaphore(2)


def send_heartbeat(db: Session) -> None:
    if (address := settings().heartbeat_url) is None or not sending.is_working():
        return
    accepted_at = probe.take_passed(db)
    if accepted_at and clock.now() - accepted_at < timedelta(seconds=settings().stalled_after_s):
        after_commit(db, _start, address.get_secret_value())


def _start(address: str) -> None:
    """In a thread, so that a slow service holds up no duty."""
    if _under_way.acquire(blocking=False):
        threading.Thread(target=_send, args=(address,), daemon=True).start()


def _send(address: str) -> None:
    try:
        answer = httpx.get(address, timeout=_ANSWER_WITHIN_S)
        if not answer.is_success:
            _log.warning("the heartbeat was answered with %d", answer.status_code)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        _log.warning("the heartbeat could not be sent (%s)", type(error).__name__)
    finally:
        _under_way.release()
