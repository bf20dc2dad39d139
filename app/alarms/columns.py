"""What an alarm's row shows of its episodes and evidence."""

from collections.abc import Sequence

from app.alarms import episodes
from app.alarms.episodes import Episode
from app.alarms.evidence import Evidence
from app.alarms.models import Alarm
from app.runtime import clock


def store(alarm: Alarm, known: Sequence[Episode]) -> None:
    """Sets the episodes, and the columns that follow from them."""
    shown = max(known, key=episodes.recency)
    alarm.stored_episodes = [list(episode) for episode in known]
    alarm.assignment_id, alarm.window_s = shown.assignment_id, shown.window_s
    alarm.onset = min(alarm.onset, clock.at(min(episode.first_s for episode in known)))
    alarm.since = clock.at(shown.first_s)
    alarm.last_match = clock.at(max(e.last_s for e in known if e.misdated == shown.misdated))
    alarm.active = shown.is_going_on
    if alarm.active:
        alarm.ended_at = alarm.end_reason = None
    else:
        alarm.ended_at = clock.at(max(episode.ended_s or 0 for episode in known))


def describe_if_shown(alarm: Alarm, evidence: Evidence) -> None:
    """A closed alarm keeps the words that clinicians were told."""
    if alarm.open and (evidence.at, evidence.assignment_id) == (alarm.since, alarm.assignment_id):
        describe(alarm, evidence)


def describe(alarm: Alarm, evidence: Evidence) -> None:
    alarm.title, alarm.why, alarm.ruleset_id = evidence.title, evidence.why, evidence.ruleset_id
    alarm.measured, alarm.severity = dict(evidence.measured), evidence.severity
