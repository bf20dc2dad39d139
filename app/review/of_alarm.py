"""The episodes in the signal that an alarm was raised for."""

from typing import get_args

from sqlalchemy.orm import Session

from app.alarm_rules import meaning
from app.alarms.models import Alarm
from app.api.fields import Span
from app.corrections import spans
from app.corrections.correction import Kind
from app.devices import assignments
from app.observations import reading
from app.observations.schemas import EpisodeOut
from app.review import strips
from app.sensors.spec import SHORT_S

_KINDS = meaning.EPISODE_KINDS | {"ventricular_runs": ("ventricular_run",)}
_MIDDLE_BPM = 80
_LONGEST_LEAD_UP_S = 3600


def episodes(db: Session, alarm: Alarm) -> list[EpisodeOut]:
    """Whole, and without those that have been rejected or are no rhythm of the heart."""
    kinds = {kind for metric in alarm.measured for kind in _KINDS.get(metric, ())}
    if bpm := alarm.measured.get("heart_rate"):
        kinds.add("tachycardia" if bpm > _MIDDLE_BPM else "bradycardia")
    kinds &= set(get_args(Kind))
    matched = alarm.recent_episodes
    found: list[EpisodeOut] = []
    for worn in assignments.by_ids(db, {each.assignment_id for each in matched}):
        own = [e for e in matched if e.assignment_id == worn.id]
        seen = spans.joined([(e.first_s - SHORT_S, e.seen_until_s) for e in own])
        span = Span(seen[0, 0] - _LONGEST_LEAD_UP_S, seen[-1, 1] + _LONGEST_LEAD_UP_S)
        found += (
            e
            for e in strips.episodes(db, [worn], span)
            if e.kind in kinds and spans.shared_s(e.start.timestamp(), e.end.timestamp(), seen) > 0
        )
    return sorted(found, key=reading.episode_order)
