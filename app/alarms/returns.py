"""When a cause that returns is the same trouble still, and so is worth no new page."""

from collections.abc import Sequence
from datetime import timedelta

from app.alarms.episodes import SAME_EPISODE_S, Episode
from app.alarms.evidence import Evidence
from app.alarms.models import Alarm
from app.runtime import clock

SAME_FAULT_S = 600
"""A fault of the equipment that returns within this time is the same trouble, as a loose lead."""
_QUIET_FOR = timedelta(minutes=30)
"""For so long after its acknowledgement, such a fault of the signal returns without a call..."""
_QUIET_UP_TO_S = 90
"""...unless it then goes on for this long."""


def may_return_quietly(alarm: Alarm, evidence: Evidence) -> bool:
    return (
        alarm.kind == "equipment"
        and evidence.window_s > 0
        and alarm.acknowledged_at is not None
        and clock.now() - alarm.acknowledged_at < _QUIET_FOR
        and 0 <= (evidence.at - alarm.last_match).total_seconds() <= SAME_FAULT_S
    )


def has_outlasted_quiet(known: Sequence[Episode]) -> bool:
    return any(e.quiet and e.last_s - e.first_s >= _QUIET_UP_TO_S for e in known)


def was_just_told(alarm: Alarm, own: Sequence[Episode], new: Episode) -> bool:
    """Whether an unanswered alarm's new episode is too near another to be worth a page.

    So is any episode of a device whose alarm has not ended: only a gap in the data sets it apart.
    """
    if alarm.kind == "call":
        return False
    near_s = SAME_FAULT_S if alarm.kind == "equipment" else SAME_EPISODE_S
    return any(
        e.is_going_on or e.first_s - near_s <= new.first_s <= e.seen_until_s + near_s for e in own
    )
