"""The messages that wait: claiming one, and recording what came of it.

A claim is a lease and not a lock, so nothing waits on a mail server but its sender. If the sender
dies the lease runs out, and the message is due again.
"""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import ledger
from app.alarms.models import URGENCY, Alarm
from app.notifications.delivery import Attempt
from app.notifications.models import Contact, MailServer, Notification
from app.patients.models import Patient
from app.runtime import clock
from app.runtime.settings import settings

LEASE = timedelta(seconds=12)
_NEWS_FOR = timedelta(seconds=30)
"""For so long a first try is made even if the alarm has been answered."""
_TRIES, _LONGEST_PAUSE_S = 12, 900
_HIGH_TRIES, _HIGH_LONGEST_PAUSE_S = 120, 60

_PENDING = Notification.state == "pending"
_URGENCY = sa.case(URGENCY, value=Notification.priority)


def due(db: Session, each_contact: int) -> Sequence[sa.Row[UUID, str, str | None]]:
    """Ids, priorities and addresses, most urgent first. One contact's pile hides no other's."""
    order = (_URGENCY.desc(), Notification.attempts, Notification.due_at)
    place = sa.func.row_number().over
    waiting = (
        sa.select(
            Notification.id,
            Notification.priority,
            Notification.contact_id,
            place(partition_by=Notification.contact_id, order_by=order).label("own_place"),
            place(order_by=order).label("place"),
        )
        .where(_PENDING, Notification.due_at <= clock.now())
        .subquery()
    )
    return db.execute(
        sa.select(waiting.c.id, waiting.c.priority, sa.Nullable(Contact.url))
        .outerjoin_from(waiting, Contact, Contact.id == waiting.c.contact_id)
        .where(waiting.c.own_place <= each_contact)
        .order_by(waiting.c.place)
    ).all()


def claim(db: Session, message_id: UUID, mail: MailServer | None) -> Attempt | None:
    """None if another sender has it, or if it is no longer wanted."""
    message = db.scalar(
        sa.select(Notification)
        .where(Notification.id == message_id, _PENDING, Notification.due_at <= clock.now())
        .with_for_update(skip_locked=True)
    )
    if message is None:
        return None
    contact = db.get(Contact, message.contact_id) if message.contact_id else None
    is_overdue = message.attempts or clock.now() - message.created_at > _NEWS_FOR
    if contact is None or (is_overdue and _is_answered(db, message)):
        message.state = "cancelled"
        return None
    message.attempts += 1
    message.due_at = clock.now() + LEASE
    return Attempt(message, contact, mail)


def renew(db: Session, attempt: Attempt) -> None:
    own = _own(attempt).where(_PENDING).with_for_update(skip_locked=True)
    if message := db.scalar(own):
        message.due_at = clock.now() + LEASE


def record(db: Session, attempt: Attempt) -> None:
    # The patient comes first, as in an erasure, or the two could wait for each other.
    patient = sa.select(Patient.id).join(Alarm).where(Alarm.id == attempt.message.alarm_id)
    db.execute(patient.with_for_update(of=Patient, read=True, key_share=True))
    message = db.scalar(_own(attempt).with_for_update())
    if message is None or (attempt.error and message.state != "pending"):
        return  # Erased, cancelled or taken over meanwhile.
    first_failure = message.error is None
    message.accepted, message.error = [*message.accepted, *attempt.accepted], attempt.error
    if message.error is None:
        message.state, message.sent_at = "sent", clock.now()
    elif (pause := _pause(message)) is None:
        message.state = "failed"
    else:
        message.due_at = clock.now() + pause
    if message.alarm_id and (message.state != "pending" or first_failure):
        ledger.add_to_history(db, message.alarm_id, *_history(message))


def withdraw(db: Session, *which: sa.ColumnElement[bool]) -> None:
    """Cancels waiting messages whose place a newer one takes."""
    free = sa.select(Notification.id).where(_PENDING, *which).with_for_update(skip_locked=True)
    db.execute(
        sa.update(Notification)
        .where(Notification.id.in_(free.correlate(None)))
        .values(state="cancelled", error=None),
        execution_options={"synchronize_session": False},
    )


def _own(attempt: Attempt) -> sa.Select[Notification]:
    claimed = attempt.message
    return sa.select(Notification).filter_by(id=claimed.id, attempts=claimed.attempts)


def _is_answered(db: Session, message: Notification) -> bool:
    """Whether the call that it tells of was answered, even if the alarm has called again since."""
    if message.alarm_id is None:
        return False
    since = db.scalar(sa.select(Alarm.unanswered_since).where(Alarm.id == message.alarm_id))
    return since is None or since > message.created_at


def _pause(message: Notification) -> timedelta | None:
    """Until the next try; None to give up. A test is tried once."""
    high = message.priority == "high"
    tries, longest_s = (_HIGH_TRIES, _HIGH_LONGEST_PAUSE_S) if high else (_TRIES, _LONGEST_PAUSE_S)
    if message.alarm_id is None or message.attempts >= tries:
        return None
    doubled_s = settings().retry_notification_after_s * 2 ** (message.attempts - 1)
    return timedelta(seconds=min(doubled_s, longest_s))


def _history(message: Notification) -> tuple[str, str]:
    """The kind and text of the attempt's entry in the alarm's history."""
    if message.error is None:
        return "notified", message.recipient
    outlook = "given up" if message.state == "failed" else "trying again"
    return "notification failed", f"{message.recipient}: {message.error}; {outlook}"
