"""Who is told, and when. Messages are rows, written in the transaction of their alarm.

Escalation keeps no state. The nth step of contacts is due n pauses after an event's first
unanswered call, and whoever is due and has had no message of that event since is told. So a
repeated call cannot put a step off, and a new contact or a move to another team needs no notice.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import ledger
from app.alarms.models import URGENCY, Alarm
from app.alarms.ranking import gravity
from app.notifications import outbox, wording
from app.notifications.models import Contact, Notification
from app.patients import service as patients
from app.runtime import broker, clock
from app.runtime.database import Row, after_commit, as_json, sql
from app.runtime.settings import settings

_IDS = "ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid)"
_TURNS = """
    WITH wanted AS (
        SELECT a.patient_id, a.event_id, c.id AS contact_id, c.name, c.url, c.step, c.addressed_at,
            min(a.unanswered_since) AS since
        FROM alarms a JOIN patients p ON p.id = a.patient_id
        JOIN contacts c ON c.patient_id = p.id OR c.team_id = p.team_id
        WHERE a.open AND a.unanswered_since IS NOT NULL AND {which}
        AND array_position(%(priorities)s::text[], c.min_priority)
            <= array_position(%(priorities)s::text[], a.priority)
        GROUP BY a.patient_id, a.event_id, c.id
    ), each_address AS (
        SELECT DISTINCT ON (event_id, url) * FROM wanted ORDER BY event_id, url, step, addressed_at
    ), turns AS (
        SELECT patient_id, event_id, contact_id, name, greatest(since, addressed_at) AS since,
            dense_rank() OVER steps > 1 AS is_later_step,
            dense_rank() OVER steps = 1 OR %(now)s >= since
                + (dense_rank() OVER steps - 1) * make_interval(secs => %(pause_s)s) AS is_due,
            EXISTS (
                SELECT FROM notifications n JOIN alarms a ON a.id = n.alarm_id
                WHERE n.contact_id = w.contact_id AND a.event_id = w.event_id
                AND n.created_at >= greatest(w.since, w.addressed_at) AND n.state <> 'cancelled'
            ) AS is_told
        FROM each_address w WINDOW steps AS (PARTITION BY event_id ORDER BY step)
    )
    SELECT * FROM turns WHERE {whom} ORDER BY name"""
"""A row for each unanswered event and each contact who wants it."""
_UNTOLD = "is_due AND NOT is_told"


def call(db: Session, alarms: Mapping[Alarm, str]) -> None:
    """Sends one message for each event to every step reached so far. Values say why they call."""
    if not alarms:
        return
    occasions = {alarm.event_id: alarms[alarm] for alarm in sorted(alarms, key=gravity)}
    turns = _turns(db, f"a.event_id = ANY({_IDS})", "is_due OR is_told", occasions)
    for members, theirs in _by_event(db, turns):
        _tell(db, members, theirs, occasions[members[0].event_id])


def escalate_due(db: Session) -> None:
    """Tells whoever is due and untold. A patient whom a worker holds waits for the next round."""
    waiting = {turn.patient_id for turn in _turns(db, "true", _UNTOLD)}
    if not waiting:
        return
    held = patients.lock_free(db, waiting)
    turns = _turns(db, f"a.patient_id = ANY({_IDS})", _UNTOLD, held)
    for members, theirs in _by_event(db, turns):
        _tell(db, members, theirs, "nobody has acknowledged it")
        if later := [turn.name for turn in theirs if turn.is_later_step]:
            ledger.add_to_history(db, members[0].id, "escalated", f"To {', '.join(later)}")


def _turns(db: Session, which: str, whom: str, ids: Iterable[UUID] = ()) -> list[Row]:
    return sql(
        db,
        _TURNS.format(which=which, whom=whom),
        ids=as_json(list(ids)),
        priorities=sorted(URGENCY, key=URGENCY.__getitem__),
        now=clock.now(),
        pause_s=settings().escalate_after_s,
    )


def _by_event(db: Session, turns: Sequence[Row]) -> list[tuple[list[Alarm], list[Row]]]:
    """Each event's unanswered alarms, worst first, with the turns of its contacts."""
    if not turns:
        return []
    # Locked, or one deleted just now would fail the alarm's transaction on the foreign key.
    contacts = sa.select(Contact.id).where(Contact.id.in_({turn.contact_id for turn in turns}))
    kept = set(db.scalars(contacts.with_for_update(read=True, key_share=True, skip_locked=True)))
    events: dict[UUID, tuple[list[Alarm], list[Row]]] = defaultdict(lambda: ([], []))
    for turn in turns:
        if turn.contact_id in kept:
            events[turn.event_id][1].append(turn)
    unanswered = sa.select(Alarm).where(
        Alarm.patient_id.in_({turn.patient_id for turn in turns}),
        Alarm.open,
        Alarm.event_id.in_(list(events)),
        Alarm.unanswered_since.is_not(None),
    )
    for alarm in sorted(db.scalars(unanswered), key=gravity, reverse=True):
        events[alarm.event_id][0].append(alarm)
    return list(events.values())


def _tell(db: Session, members: Sequence[Alarm], turns: Sequence[Row], occasion: str) -> None:
    lead = members[0]
    # A server that comes back should deliver the newest word on an event, and not all of them.
    outbox.withdraw(
        db,
        Notification.alarm_id.in_([alarm.id for alarm in members]),
        Notification.contact_id.in_([turn.contact_id for turn in turns]),
        Notification.error.is_not(None),
    )
    words = wording.of_event(db, members, occasion)
    # Another machine's clock may be ahead, and a message must not seem older than its call.
    now = max(filter(None, [clock.now(), lead.unanswered_since]))
    db.add_all(
        Notification(
            **vars(words),
            alarm_id=lead.id,
            contact_id=turn.contact_id,
            recipient=turn.name,
            priority=max((alarm.priority for alarm in members), key=URGENCY.__getitem__),
            created_at=max(now, turn.since),
        )
        for turn in turns
    )
    after_commit(db, broker.wake, "notify")
