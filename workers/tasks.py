"""One task for each queue. A task carries no work: it says that Postgres may hold some."""

import logging
from collections.abc import Callable

from sqlalchemy.orm import Session

from app.accounts import sign_in
from app.alarms import equipment
from app.alarms import service as alarms
from app.devices import commands
from app.ingest import claiming, lanes
from app.notifications import sending
from app.runtime import broker, database, schema

_TURN_S = 5
_DUTIES: tuple[Callable[[Session], None], ...] = (
    alarms.meet_deadlines,
    equipment.watch,
    commands.expire,
    sign_in.forget_expired,
)

_log = logging.getLogger(__name__)
schema.metadata()
celery = broker.celery()


def _live() -> bool:
    return claiming.drain("live", lanes.LIVE, _TURN_S)


def _bulk() -> bool:
    return claiming.drain("bulk", [lanes.Lane.BULK], _TURN_S)


def _notify() -> bool:
    broker.report_for_work("notify")
    sending.send_due()
    for duty in _DUTIES:
        try:
            with database.transaction() as db:
                duty(db)
        except database.UNAVAILABLE:
            raise
        except Exception:
            _log.exception("%s failed; the other duties go on", duty.__name__)
    return False


def _register(queue: broker.Queue, turn: Callable[[], bool]) -> None:
    def task() -> None:
        try:
            if turn():
                broker.wake(queue)
        except database.UNAVAILABLE as error:
            _log.warning("the database failed (%s); the work waits", type(error).__name__)

    celery.task(task, name=f"heartloom.{queue}")


_register("live", _live)
_register("bulk", _bulk)
_register("notify", _notify)
