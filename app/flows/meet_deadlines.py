"""What the passing of time does to alarms."""

from sqlalchemy.orm import Session

from app.alarms import service as alarms
from app.flows.write_alarms import writing_alarms
from app.notifications import service as notifications
from app.runtime import clock


def meet_deadlines(db: Session) -> None:
    """Ends shelves that have run out, and escalates alarms that nobody has acknowledged."""
    now = clock.now()
    with writing_alarms(db) as writer:
        for alarm in alarms.lock_due(db, now):
            if alarm.shelved_until is not None and alarm.shelved_until <= now:
                alarms.take_off_shelf(writer, alarm)
            elif told := notifications.escalate(db, alarm):
                writer.record(alarm, "escalated", f"To {', '.join(told)}")
