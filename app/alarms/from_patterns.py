"""Alarms from the windows that fired, and their clearing by the windows that follow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple
from uuid import UUID

from sqlalchemy.orm import Session

from app.alarm_rules import meaning, technical
from app.alarm_rules.rules import Rule, Rules, may_clear
from app.alarms import extent
from app.alarms.episodes import SAME_EPISODE_S, Episode, recency
from app.alarms.evidence import Evidence
from app.alarms.lifecycle import AlarmWriter
from app.alarms.models import Alarm
from app.observations.windows import MACHINE_MEASURED, Observed
from app.rulesets.matching import Hit
from app.runtime import clock
from app.runtime.database import sql
from app.sensors.registry import METRICS
from app.sensors.spec import LONG_S

_PAGE = 200
_END_OF_TIME_S = 2**40


def update(
    writer: AlarmWriter,
    fired: Sequence[Hit],
    written: Sequence[Observed],
    rules: Mapping[UUID, Rules],
) -> None:
    """Call once the windows and their matches are stored."""
    hits: dict[tuple[UUID, str], list[Hit]] = defaultdict(list)
    for hit in sorted(fired, key=lambda hit: hit.start_s):
        if hit.rule.raises_alarm and not (hit.held_back or hit.assignment.uploaded):
            hits[hit.assignment.patient_id, _cause(hit.rule, hit.assignment.id)].append(hit)
    batch: dict[UUID, list[Observed]] = defaultdict(list)
    for window in sorted(written, key=lambda window: window.start_s):
        if may_clear(window.partial, window.artifact) and not window.assignment.uploaded:
            batch[window.assignment.patient_id].append(window)

    writer.expect(
        (*key, clock.at(own[0].start_s)) for key, own in hits.items() if key not in writer.open
    )
    for key, own in hits.items():
        _Clearing(writer, own[0].rule, key[0], batch[key[0]]).follow(key, own)
    for key, alarm in list(writer.open.items()):
        waiting = alarm.active and key not in hits and batch.get(key[0])
        if waiting and (rule := _rule_of(alarm, rules[key[0]])):
            clearing = _Clearing(writer, rule, key[0], batch[key[0]])
            clearing.clear(alarm, look_back=False)
            if clearing.lapse(alarm, look_back=False) or not alarm.active:
                extent.update(writer.db, alarm, rule, ())


class _Candidate(NamedTuple):
    """A window that is fit to clear an alarm."""

    start_s: int
    assignment_id: int
    measured: Mapping[str, float]
    source: str


@dataclass
class _Clearing:
    writer: AlarmWriter
    rule: Rule
    patient_id: UUID
    batch: Sequence[Observed]
    """The patient's windows of this batch that are fit to clear an alarm, oldest first."""

    def follow(self, key: tuple[UUID, str], hits: Sequence[Hit]) -> None:
        """Goes through the hits in time, so that a batch does what its frames would one by one."""
        taken: dict[Alarm, list[Hit]] = defaultdict(list)
        for hit in hits:
            if alarm := self.writer.open.get(key):
                self.clear(alarm, before_s=hit.start_s)
            noted = self.writer.note(
                _evidence(hit),
                may_begin=hit.fresh and not _is_explained(self.writer.db, hit),
                cleared_between=partial(self._cleared_between, hit),
            )
            if noted is not None:
                taken[noted].append(hit)
        if alarm := self.writer.open.get(key):
            self._resume(alarm)
            self.clear(alarm)
            self.lapse(alarm)
        for alarm, own in taken.items():
            extent.update(self.writer.db, alarm, self.rule, own)

    def clear(self, alarm: Alarm, before_s: int = _END_OF_TIME_S, look_back: bool = True) -> None:
        """Ends each episode at the first clearing window between its last match and `before_s`.

        Stored windows matter only if the last match has just moved: it may have moved to before
        some that came earlier.
        """
        for episode in alarm.recent_episodes:
            if not episode.is_going_on:
                continue
            found_s = self._first_clearing(episode, before_s, look_back)
            if found_s is None:
                continue
            reason = "a later window did not match"
            if found_s == episode.last_s:
                reason = "more signal showed that its window did not match"
            self.writer.end(alarm, reason, clock.at(found_s), only=episode.__eq__)

    def lapse(self, alarm: Alarm, look_back: bool = True) -> bool:
        """Marks the episodes that go on but have stopped growing. Gives whether any did."""
        growing = [e for e in alarm.recent_episodes if e.is_going_on and not e.lapsed]
        lapsed = [e for e in growing if not self.rule.technical and self._has_lapsed(e, look_back)]
        for episode in lapsed:
            self.writer.lapse(alarm, episode)
        return bool(lapsed)

    def _has_lapsed(self, episode: Episode, look_back: bool) -> bool:
        after_s, now_s = int(episode.last_s) + 1, int(clock.now().timestamp())
        later = self._in_batch(after_s, _END_OF_TIME_S)
        if look_back and now_s >= episode.seen_until_s + episode.window_s:
            later = chain(later, self._stored(after_s, now_s))
        return any(
            w.assignment_id == episode.assignment_id and _shows_otherwise(self.rule, w.measured)
            for w in later
        )

    def _first_clearing(self, episode: Episode, before_s: int, look_back: bool) -> int | None:
        last_s = int(episode.last_s)
        next_s = last_s + 1.5 * self.rule.window_s
        if before_s < next_s:
            return None
        own = self._in_batch(last_s, before_s)
        found = next((w.start_s for w in own if self._ends(episode, w)), None)
        if look_back and (found is None or found > next_s):
            # A clock that was fast has left windows in the future, which end nothing present.
            present_s = int(max(clock.now().timestamp(), next_s))
            stored = self._stored(last_s, min(found or before_s, present_s))
            found = next((w.start_s for w in stored if self._ends(episode, w)), found)
        return found

    def _resume(self, alarm: Alarm) -> None:
        """A match that came out of order may make "k of the last n" hold where it had cleared."""
        latest = max(alarm.recent_episodes, key=recency)
        if latest.ended_s is not None and not latest.misdated:
            ended_s = int(latest.ended_s)
            matched = partial(self._matched, latest.assignment_id, ended_s)
            if self.rule.outlasts_miss(ended_s, matched):
                self.writer.resume(alarm, latest)

    def _cleared_between(self, hit: Hit, low_s: float, high_s: float) -> bool:
        if high_s - low_s < 1.5 * self.rule.window_s:
            return False
        between = self._stored(int(low_s) + 1, int(high_s))
        return any(w.assignment_id == hit.assignment.id and self._clears(w) for w in between)

    def _ends(self, episode: Episode, window: _Candidate) -> bool:
        if window.assignment_id != episode.assignment_id:
            # Another device speaks only once the episode's own has stopped, or the two would flap.
            quiet_s = 2 * self.rule.window_s + SAME_EPISODE_S
            latest_s = min(window.start_s, clock.now().timestamp())
            if self.rule.technical or latest_s < episode.last_s + quiet_s:
                return False
        return self._clears(window)

    def _clears(self, window: _Candidate) -> bool:
        rule = self.rule
        seen = technical.view(window.measured, window.source) if rule.technical else window.measured
        matched = partial(self._matched, window.assignment_id, window.start_s)
        return bool(rule.is_cleared_by(seen, window.start_s, matched))

    def _matched(self, assignment_id: int, start_s: int) -> list[int]:
        """The starts of the rule's matches among the last n windows up to this one."""
        rule = self.rule
        recent = sql(
            self.writer.db,
            """SELECT start_s FROM matches WHERE assignment_id = %(assignment)s
            AND window_s = %(length)s
            AND start_s BETWEEN %(low)s AND %(high)s AND technical = %(technical)s
            AND pattern = %(pattern)s ORDER BY start_s""",
            assignment=assignment_id,
            length=rule.window_s,
            low=start_s - int(rule.reach_s),
            high=start_s,
            technical=rule.technical,
            pattern=rule.name,
        )
        return [row.start_s for row in recent]

    def _in_batch(self, from_s: int, before_s: int) -> Iterator[_Candidate]:
        for w in self.batch:
            if w.window_s == self.rule.window_s and from_s <= w.start_s < before_s:
                yield _Candidate(w.start_s, w.assignment.id, w.measured, w.source)

    def _stored(self, from_s: int, before_s: int) -> Iterator[_Candidate]:
        after_s, after_id = from_s, -1
        while True:
            rows = sql(
                self.writer.db,
                f"""SELECT start_s, assignment_id, {MACHINE_MEASURED} AS measured, source
                FROM observations o
                WHERE patient_id = %(patient)s AND window_s = %(length)s
                AND start_s >= %(start)s AND start_s < %(before)s
                AND (start_s > %(start)s OR assignment_id > %(assignment)s)
                AND NOT partial AND NOT artifact AND NOT (
                    SELECT d.uploaded FROM assignments a JOIN devices d ON d.id = a.device_id
                    WHERE a.id = o.assignment_id)
                ORDER BY start_s, assignment_id LIMIT {_PAGE}""",
                patient=self.patient_id,
                length=self.rule.window_s,
                start=after_s,
                assignment=after_id,
                before=before_s,
            )
            yield from (_Candidate(**row._asdict()) for row in rows)
            if len(rows) < _PAGE:
                return
            after_s, after_id = rows[-1].start_s, rows[-1].assignment_id


def _shows_otherwise(rule: Rule, measured: Mapping[str, float]) -> bool:
    """Noise says nothing of a rhythm. An arrest does, though it leaves rates unmeasured."""
    is_unknown = any(name not in measured for name in rule.pattern.when)
    return bool(rule.is_missed_by(measured)) or (
        is_unknown and technical.explains_no_rate(measured)
    )


def _is_explained(db: Session, hit: Hit) -> bool:
    """Whether the lack of a heart rate is down to a lead that is off, which has its own alarm."""
    if not hit.rule.technical or hit.rule.name != technical.NO_HEART_RATE:
        return False
    return bool(
        sql(
            db,
            f"""SELECT 1 AS found FROM matches WHERE assignment_id = %(assignment)s
            AND window_s = %(length)s AND start_s BETWEEN %(at)s - {SAME_EPISODE_S} AND %(at)s
            AND technical AND pattern = %(pattern)s AND fired LIMIT 1""",
            assignment=hit.assignment.id,
            length=hit.rule.window_s,
            at=hit.start_s,
            pattern=technical.LEAD_OFF,
        )
    )


def _cause(rule: Rule, assignment_id: int) -> str:
    return f"{rule.name}:{assignment_id}" if rule.technical else f"pattern:{rule.name}"


def _rule_of(alarm: Alarm, rules: Rules) -> Rule | None:
    if alarm.pattern is not None:
        return rules.by_name.get(alarm.pattern)
    return technical.RULES.by_name.get(alarm.cause.rpartition(":")[0])


def _evidence(hit: Hit) -> Evidence:
    rule, pattern = hit.rule, hit.rule.pattern
    return Evidence(
        patient_id=hit.assignment.patient_id,
        assignment_id=hit.assignment.id,
        cause=_cause(rule, hit.assignment.id),
        title=rule.name if rule.technical else pattern.description or rule.name,
        why=pattern.description if rule.technical else _why(hit),
        priority=pattern.priority,
        at=clock.at(hit.start_s),
        window_s=rule.window_s,
        late=hit.late,
        pattern=None if rule.technical else rule.name,
        ruleset_id=None if rule.technical else hit.ruleset_id,
        measured={} if rule.technical else hit.measured,
        severity=0 if rule.technical else meaning.severity(pattern),
        absence=rule.technical or meaning.is_about_absence(pattern),
    )


def _why(hit: Hit) -> str:
    rule, needed = hit.rule, hit.rule.pattern.for_windows
    facts = []
    for name, bounds in rule.pattern.when.items():
        if name in hit.measured:
            metric = METRICS[name]
            value = f"{round(hit.measured[name], 1):g} {metric.unit}".strip()
            facts.append(f"{metric.label}: {value} (pattern: {bounds.describe(metric.unit)})")
    length = "5 min" if rule.window_s == LONG_S else f"{rule.window_s} s"
    if needed == 1:
        extent = f"in the first {length} window that matched"
    elif needed == rule.of_last:
        extent = f"for {needed} windows of {length} running"
    else:
        extent = f"in {needed} of the last {rule.of_last} windows of {length}"
    own = ", with this patient's own limits" if rule.overridden else ""
    found = "; ".join(facts) or "Any value matches"
    return f"{found}, {extent}. Pattern {rule.name}, version {hit.ruleset_id}{own}."
