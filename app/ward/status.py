"""Whether what the pages show can be trusted."""

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.models import Alarm
from app.ingest.inbox import queue_age_s
from app.ingest.lanes import LIVE
from app.ingest.models import SetAside
from app.notifications.models import Notification
from app.observations import due
from app.patients.staff import Person
from app.rulesets import compiled, review
from app.runtime import broker, clock, health
from app.runtime.settings import settings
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
    elif max(lag) > settings().stalled_after_s:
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
    return Status(
        time=clock.now(),
        problems=problems,
        set_aside=db.execute(sa.select(sa.func.count(SetAside.id))).scalar_one(),
        failing_notifications=db.execute(failing).scalar_one(),
    )
