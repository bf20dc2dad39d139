"""One patient's open alarms taken together: their events, their order, and which of them page.

Every list, board and message takes its order from what is stored here.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from uuid import UUID

from app.alarm_rules.meaning import ARREST, NO_CIRCULATION
from app.alarms.episodes import SAME_EPISODE_S
from app.alarms.models import URGENCY, Alarm
from app.runtime import clock

ORDER = (Alarm.urgency, Alarm.leads, Alarm.raised_at, Alarm.id)
"""Sort by these, descending."""

_SPEAKS_FOR = timedelta(minutes=5)
"""For so long a page also stands for a high alarm that joins its event and is no worse."""


def gravity(alarm: Alarm) -> tuple[bool, int, bool, int, bool, datetime, datetime, str]:
    """The greatest leads its event. Of VF and asystole, that is the one seen last.

    In the window where one turns into the other, it is the one that began later.
    """
    now_without_circulation = alarm.active and alarm.severity >= NO_CIRCULATION
    return (
        *(not alarm.shelved, URGENCY[alarm.priority], now_without_circulation),
        *(alarm.severity, alarm.active, alarm.last_match, alarm.true_since, alarm.cause),
    )


def urgency(alarm: Alarm) -> int:
    """Active arrests, answered or not; then by priority, the unanswered first; shelved last."""
    if alarm.shelved:
        return URGENCY[alarm.priority]
    return (
        1000 * _is_active_arrest(alarm)
        + 100 * URGENCY[alarm.priority]
        + 40 * (not alarm.acknowledged)
        + 20 * alarm.active
        + alarm.severity
    )


def arrange(
    alarms: Sequence[Alarm], begun: Collection[Alarm], called: Mapping[Alarm, str]
) -> dict[Alarm, str]:
    """Groups and orders a patient's open alarms, and gives those that page now, with why.

    `begun` have a new episode, by which they may join an event. `called` ask to page.
    """
    for alarm in (each for each in alarms if each in begun):
        _join_overlapping(alarm, alarms)
    events: dict[UUID, list[Alarm]] = defaultdict(list)
    for alarm in alarms:
        events[alarm.event_id].append(alarm)
    paging = {}
    for members in events.values():
        lead = max(members, key=gravity)
        for alarm in members:
            alarm.leads = alarm is lead
            alarm.urgency = max(map(urgency, members)) if alarm.leads else urgency(alarm)
        if caller := _caller(members, called):
            paging[caller] = called.get(caller, "it has outlasted the arrest that it came with")
    return paging


def _join_overlapping(alarm: Alarm, alarms: Sequence[Alarm]) -> None:
    """The alarm's event and those that it overlaps become one, under the oldest one's id."""
    touching = [alarm, *(other for other in alarms if _are_one_event(alarm, other))]
    ids = {each.event_id for each in touching}
    members = [each for each in alarms if each.event_id in ids]
    oldest = min(members, key=lambda each: each.unanswered_since or each.raised_at).event_id
    for each in members:
        each.event_id = oldest


def _are_one_event(one: Alarm, other: Alarm) -> bool:
    """Alarms on the body go together, and so do those on a device's signal, if they overlap."""
    if (one.kind, one.assignment_id) != (other.kind, other.assignment_id):
        return False
    if any(each.cause.startswith("battery:") for each in (one, other)):
        return False
    latest_start_s = max(one.since, other.since).timestamp()
    return latest_start_s <= min(_end_s(one), _end_s(other)) + SAME_EPISODE_S


def _end_s(alarm: Alarm) -> float:
    if alarm.kind == "equipment":
        return alarm.ended_at.timestamp() if alarm.ended_at else math.inf
    return alarm.last_match.timestamp() + alarm.window_s


def _caller(members: Sequence[Alarm], called: Mapping[Alarm, str]) -> Alarm | None:
    """Starts and stops each member's time without an answer, and gives the one that pages now."""
    now = clock.now()
    # Whoever answered an arrest is with the patient, and needs no page about its lesser signs.
    attended = any(a.acknowledged and not a.shelved and _is_active_arrest(a) for a in members)
    told, asking = [], []
    for alarm in members:
        if alarm.acknowledged or alarm.shelved:
            alarm.unanswered_since = None
        elif alarm.unanswered_since is not None:
            told.append(alarm)
            if alarm in called:
                asking.append(alarm)
        elif alarm.priority == "high" or not attended:
            alarm.unanswered_since = now
            asking.append(alarm)
    worst = max(asking, key=gravity, default=None)
    if worst is None or any(_speaks_for(each, worst, now) for each in told if each is not worst):
        return None
    return worst


def _speaks_for(told: Alarm, alarm: Alarm, now: datetime) -> bool:
    rank, own = ((URGENCY[each.priority], each.severity) for each in (told, alarm))
    if alarm.priority != "high":
        return rank >= own
    return rank > own and now - told.raised_at < _SPEAKS_FOR


def _is_active_arrest(alarm: Alarm) -> bool:
    return alarm.active and alarm.priority == "high" and alarm.severity >= ARREST
