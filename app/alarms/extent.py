"""An alarm's true start, length and worst values.

An alarm is raised on its first window and ended by a later one, so its own times are those of
windows. The episodes that the pipeline found in the signal say what really happened.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy.orm import Session

from app.alarm_rules import meaning
from app.alarm_rules.rules import Rule
from app.alarms import episodes
from app.alarms.episodes import Episode
from app.alarms.models import Alarm
from app.rulesets.matching import Hit
from app.runtime import clock
from app.runtime.database import sql
from app.sensors.recording import JOIN_S
from app.sensors.spec import BLOCK_S, SHORT_S

_LOOK_BACK_S = 3 * BLOCK_S
"""How far before a new match the signal's episodes may have been revised."""
_BRIDGED_S = {"vf": 5.0, "af": 5.0}
"""These do not stop and start again within seconds, so a shorter break is the detector's."""


class _Stretch(NamedTuple):
    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def overlaps(self, other: "_Stretch") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


def update(db: Session, alarm: Alarm, rule: Rule, hits: Sequence[Hit]) -> None:
    """Takes in the episodes that these hits belong to; with no hits, the latest one."""
    if rule.technical:
        return
    known = alarm.recent_episodes
    for episode in known if hits else [max(known, key=episodes.recency)]:
        own = [hit for hit in hits if _belongs(hit, episode)]
        if own or not hits:
            _take_worst(
                alarm, rule, [*(h.measured for h in own), *_unfired(db, rule, episode, own)]
            )
            _take_longest(alarm, _stretches(db, alarm, rule, episode, own))
    if alarm.event_s is not None and len(lengths := _lengths(rule)) == 1:
        alarm.worst = alarm.worst | dict.fromkeys(lengths, alarm.event_s)


def _belongs(hit: Hit, episode: Episode) -> bool:
    same_source = hit.assignment.id == episode.assignment_id and not episode.misdated
    return same_source and episode.first_s <= hit.start_s <= episode.last_s


def _lengths(rule: Rule) -> set[str]:
    """The metrics that say how long the rule's episodes are."""
    names = set(meaning.required(rule.pattern))
    return names & meaning.LENGTHS | ({"longest_pause_s"} if "pauses" in names else set())


def _unfired(
    db: Session, rule: Rule, episode: Episode, hits: Sequence[Hit]
) -> list[Mapping[str, float]]:
    """The measurements of the matches that led up to an episode's first firing."""
    if rule.pattern.for_windows == 1 or not hits or hits[0].start_s > episode.first_s:
        return []
    rows = sql(
        db,
        """SELECT measured FROM matches WHERE assignment_id = %(assignment)s
        AND window_s = %(length)s AND start_s BETWEEN %(low)s AND %(high)s
        AND NOT technical AND pattern = %(pattern)s""",
        assignment=episode.assignment_id,
        length=rule.window_s,
        low=int(episode.first_s - rule.reach_s),
        high=int(episode.first_s),
        pattern=rule.name,
    )
    return [row.measured for row in rows]


def _take_worst(alarm: Alarm, rule: Rule, measured: Sequence[Mapping[str, float]]) -> None:
    worst = dict(alarm.worst)
    for name in rule.pattern.when:
        if values := [each[name] for each in (worst, *measured) if name in each]:
            worst[name] = (min if meaning.is_worse_when_low(rule.pattern, name) else max)(values)
    alarm.worst = worst


def _take_longest(alarm: Alarm, found: Sequence[_Stretch]) -> None:
    """What overlaps the stored stretch is a revision of it, and replaces it even if shorter."""
    stored = _stored(alarm)
    if stored and not any(stretch.overlaps(stored) for stretch in found):
        found = [stored, *found]
    if longest := max(found, key=lambda stretch: stretch.length_s, default=None):
        alarm.event_start, alarm.event_s = clock.at(longest.start_s), round(longest.length_s, 2)


def _stored(alarm: Alarm) -> _Stretch | None:
    if alarm.event_start is None or alarm.event_s is None:
        return None
    return _Stretch(alarm.event_start.timestamp(), alarm.event_start.timestamp() + alarm.event_s)


def _stretches(
    db: Session, alarm: Alarm, rule: Rule, episode: Episode, hits: Sequence[Hit]
) -> list[_Stretch]:
    """What the signal shows of an episode. Failing that, what its 10 s windows do."""
    names = meaning.required(rule.pattern)
    kinds = [kind for name in names for kind in meaning.EPISODE_KINDS.get(name, ())]
    if kinds:
        earliest_s = episode.first_s - rule.reach_s - _LOOK_BACK_S
        low_s = (hits[0].start_s if hits else episode.last_s) - _LOOK_BACK_S
        found = list(_in_signal(db, episode, kinds, low_s))
        # Hours of AF are not read again for each new window: the stored start still holds.
        if found and found[0].start_s <= low_s:
            stored = _stored(alarm)
            if stored and stored.start_s <= low_s < stored.end_s:
                found[0] = found[0]._replace(start_s=stored.start_s)
            else:
                found = list(_in_signal(db, episode, kinds, earliest_s))
        if found:
            return found
    if rule.window_s != SHORT_S or "pauses" in rule.pattern.when:
        return []
    if lengths := _lengths(rule):
        return [_by_length(hit, max(hit.measured[name] for name in lengths)) for hit in hits]
    lead_up_s = (rule.pattern.for_windows - 1) * SHORT_S
    return [_Stretch(episode.first_s - lead_up_s, episode.seen_until_s)]


def _by_length(hit: Hit, length_s: float) -> _Stretch:
    start_s = min(hit.start_s, hit.start_s + SHORT_S - length_s)
    return _Stretch(start_s, start_s + length_s)


def _in_signal(
    db: Session, episode: Episode, kinds: Sequence[str], low_s: float
) -> Iterator[_Stretch]:
    """The pipeline's episodes that overlap the alarm's, read from `low_s` on, oldest first."""
    rows = sql(
        db,
        f"""SELECT start_s + (e->1)::float8 AS start_s, start_s + (e->2)::float8 AS end_s
        FROM analysed_minutes m, jsonb_array_elements(episodes) e
        WHERE assignment_id = %(assignment)s AND episodes IS NOT NULL AND e->>0 = ANY(%(kinds)s)
        AND m.start_s > %(low)s - {BLOCK_S} AND m.start_s < %(high)s ORDER BY 1""",
        assignment=episode.assignment_id,
        kinds=list(kinds),
        low=int(low_s),
        high=int(episode.seen_until_s) + BLOCK_S,
    )
    bridged_s = min(_BRIDGED_S.get(kind, JOIN_S) for kind in kinds)
    joined: list[_Stretch] = []
    for row in rows:
        if joined and row.start_s - joined[-1].end_s <= bridged_s:
            joined[-1] = joined[-1]._replace(end_s=max(joined[-1].end_s, row.end_s))
        else:
            joined.append(_Stretch(row.start_s, row.end_s))
    matched = _Stretch(episode.first_s, episode.seen_until_s)
    return (stretch for stretch in joined if stretch.overlaps(matched))
