"""Sends the messages that are due. One is marked sent only after it was, so none is lost."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from app.alarms import lifecycle
from app.notifications.models import Contact, Notification
from app.runtime import clock, database
from app.runtime.settings import settings

MAX_ATTEMPTS = 12
_LONGEST_PAUSE_S = 900
_SENDERS = 8

_log = logging.getLogger(__name__)
_senders = ThreadPoolExecutor(_SENDERS, "sender")
_busy: set[Future[None]] = set()


def is_address(url: str) -> bool:
    try:
        return _service(url) is not None
    except Exception:  # Each of Apprise's many parsers fails in its own way.
        return False


def send_due() -> None:
    """Returns at once: a mail server that hangs holds up one thread, and no deadline."""
    with database.transaction() as db:
        waiting = len(db.execute(_due().with_only_columns(Notification.id).limit(_SENDERS)).all())
    _busy.difference_update([each for each in _busy if each.done()])
    _busy.update(_senders.submit(_drain) for _ in range(min(waiting, _SENDERS - len(_busy))))


def _due() -> sa.Select[Notification]:
    # The row's lock is the claim: if this process dies while sending, the message is due again.
    return (
        sa.select(Notification)
        .where(Notification.state == "pending", Notification.due_at <= sa.func.now())
        .order_by(Notification.attempts, Notification.due_at)
        .with_for_update(skip_locked=True)
    )


def _drain() -> None:
    try:
        while _send_one():
            pass
    except Exception:
        _log.exception("sending notifications failed; they stay due")


def _send_one() -> bool:
    with database.transaction() as db:
        message = db.scalar(_due().limit(1))
        if message is None:
            return False
        contact = db.get(Contact, message.contact_id) if message.contact_id else None
        message.attempts += 1
        message.error = _deliver(contact.url, message) if contact else "the contact was removed"
        if message.error is None:
            message.state, message.sent_at = "sent", clock.now()
        elif contact is None or message.attempts >= MAX_ATTEMPTS:
            message.state = "failed"
        else:
            pause_s = settings().retry_notification_after_s * 2 ** (message.attempts - 1)
            message.due_at = clock.now() + timedelta(seconds=min(pause_s, _LONGEST_PAUSE_S))
        if message.state != "pending" or message.attempts == 1:
            lifecycle.add_to_history(db, message.alarm_id, *_event(message))
    return True


def _event(message: Notification) -> tuple[str, str]:
    """The kind and text of the attempt's entry in the alarm's history."""
    if message.error is None:
        return "notified", message.recipient
    outlook = "given up" if message.state == "failed" else "trying again"
    return "notification failed", f"{message.recipient}: {message.error}; {outlook}"


def _deliver(url: str, message: Notification) -> str | None:
    """Why it failed, or None. Apprise's own words are left out, as they may quote the address."""
    import apprise

    try:
        service = _service(url)
        sent = service is not None and apprise.Apprise(service).notify(
            title=message.title,
            body=message.body,
            notify_type=apprise.NotifyType.WARNING,
            # Tells Apprise to escape it for services that take HTML or Markdown.
            body_format=apprise.NotifyFormat.TEXT,
        )
    except Exception as error:
        return f"sending failed ({type(error).__name__})"
    return None if sent else "the server did not answer, or refused the message"


def _service(url: str) -> Any:
    import apprise

    return apprise.Apprise.instantiate(url)
