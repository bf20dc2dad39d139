"""What the passing of time does to alarms."""

from sqlalchemy.orm import Session

from app.alarms import service as alarms
from app.flows.write_alarms import writing_alarms
from app.runtime import clock


def meet_deadlines(db: Session) -> None:
    """Ends shelves that have run out."""
    now = clock.now()
    with writing_alarms(db) as writer:
        for alarm in alarms.lock_due(db, now):
            alarms.take_off_shelf(writer, alarm)
