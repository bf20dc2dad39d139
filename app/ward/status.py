"""Whether what the pages show can be trusted."""

from collections.abc import Sequence
from uuid import UUID
from zlib import crc32

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import ranking
from app.alarms.models import Alarm
from app.ingest.inbox import queue_age_s
from app.ingest.lanes import LIVE
from app.ingest.models import SetAside
from app.notifications.models import Notification
from app.observations import due
from app.patients.staff import Person
from app.rulesets import compiled, review
from app.runtime import broker, clock, health
from app.runtime.database import Row
from app.runtime.settings import settings
from app.sensors.spec import BLOCK_S
from app.ward.schemas import Status


def of(db: Session, person: Person) -> Status:
    problems = health.problems(db)
    attended = broker.attended_queues()
    lag = due.lag(db)
    behind_s = max(queue_age_s(db, lane) for lane in LIVE)
    if attended is None:
        problems.append("The broker is not answering, so alarms and pages may be late.")
    if attended is not None and "live" not in attended:
        problems.append("New data is not being analysed, so no new alarms can be raised.")
    elif behind_s > settings().stalled_after_s:
        problems.append(f"Analysis is {behind_s:.0f} s behind, so alarms are delayed.")
    # All final passes fall due in the same second of the minute, so even a sound server needs time.
    elif max(lag.live_s, lag.final_s - BLOCK_S / 2) > settings().stalled_after_s:
        problems.append(
            f"The server is overloaded, and full analysis is {max(lag):.0f} s behind. Live ECG is"
            " still screened for arrests at once. Other alarms may be late, and recent results"
            " may yet change."
        )
    if attended is not None and "notify" not in attended:
        problems.append("Notifications are not being sent, and silent devices are not noticed.")
    problems += review.lost_cover(compiled.general(db, compiled.active_id(db)))
    failing = (
        sa.select(sa.func.count())
        .select_from(Notification)
        .join(Alarm)
        .where(Notification.error.is_not(None), Alarm.open, person.sees(Alarm.patient_id))
    )
    open_alarms = _open_alarms(db, person)
    return Status(
        time=clock.now(),
        problems=problems,
        set_aside=db.execute(sa.select(sa.func.count(SetAside.id))).scalar_one(),
        failing_notifications=db.execute(failing).scalar_one(),
        open_events=len({alarm.event_id for alarm in open_alarms}),
        calling=list({a.event_id: a.id for a in open_alarms if a.calls}.values()),
        alarm_digests=_digests(open_alarms),
    )


def _open_alarms(db: Session, person: Person) -> Sequence[Row]:
    """The least urgent first. Read afresh each time, so that a lost announcement hides none."""
    shelved = sa.func.coalesce(Alarm.shelved_until > sa.func.now(), False)
    calls = (Alarm.priority == "high") & Alarm.acknowledged_at.is_(None) & ~shelved
    shown = (Alarm.event_id, Alarm.active, Alarm.acknowledged_at, Alarm.shelved_until)
    query = sa.select(*ranking.ORDER, *shown, Alarm.patient_id, calls.label("calls"))
    query = query.where(Alarm.open, person.sees(Alarm.patient_id))
    return db.execute(query.order_by(*ranking.ORDER)).all()


def _digests(alarms: Sequence[Row]) -> dict[UUID, str]:
    sums: dict[UUID, int] = {}
    for alarm in alarms:
        sums[alarm.patient_id] = crc32(repr(alarm).encode(), sums.get(alarm.patient_id, 0))
    return {patient_id: f"{value:08x}" for patient_id, value in sums.items()}
