"""One task for each queue. A task carries no work: it says that Postgres may hold some."""

import logging
from collections.abc import Callable

from sqlalchemy.orm import Session

from app.accounts import sign_in
from app.backtests import service as backtests
from app.commands import service as commands
from app.flows import reanalyse
from app.flows.drain_inbox import drain
from app.flows.import_upload import import_next
from app.flows.meet_deadlines import meet_deadlines
from app.flows.send_heartbeat import send_heartbeat
from app.flows.watch_devices import watch_devices
from app.ingest import lanes
from app.notifications import sending
from app.observations import retention
from app.review import shapes
from app.runtime import broker, database

_TURN_S = 5
_BULK_TURN_S = 1
_DUTIES: tuple[Callable[[Session], None], ...] = (
    meet_deadlines,
    watch_devices,
    commands.expire,
    sign_in.forget_expired,
    send_heartbeat,
)

_log = logging.getLogger(__name__)
_retention = retention.Sweep()
database.all_tables()
celery = broker.celery()


def _live() -> bool:
    return drain("live", lanes.LIVE, _TURN_S)


def _bulk() -> bool:
    """Each kind of work gets a short turn, so that none starves another."""
    left = [
        import_next(),
        drain("bulk", lanes.BULK, _BULK_TURN_S),
        reanalyse.take_turn(),
        shapes.prepare_next(),
        backtests.step(),
        _retention.step(),
    ]
    return any(left)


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
