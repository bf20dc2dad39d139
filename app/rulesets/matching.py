"""Runs the table over changed windows, stores the matches, and says which fired."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from uuid import UUID

import numpy as np
from sqlalchemy.orm import Session

from app.alarm_rules import technical
from app.alarm_rules.rules import Rule, Rules
from app.devices.assignments import Assignment
from app.observations.windows import Changes
from app.rulesets import fragments
from app.runtime.database import as_json, sql

_Name = tuple[int, int, int, bool, str]
"""The primary key of a match."""


@dataclass(slots=True)
class Hit:
    assignment: Assignment
    rule: Rule
    ruleset_id: int
    start_s: int
    measured: Mapping[str, float]
    late: bool
    held_back: bool
    fired: bool = True
    fresh: bool = True
    """False if this window had already fired, and was only revised."""

    @property
    def name(self) -> _Name:
        rule = self.rule
        return self.assignment.id, rule.window_s, self.start_s, rule.technical, rule.name


def match(db: Session, changes: Changes, ruleset_id: int, rules: Mapping[UUID, Rules]) -> list[Hit]:
    """Marks the artifacts among the written windows, and gives the hits that fired."""
    hits: list[Hit] = []
    for window in changes.written:
        seen = technical.view(window.measured, window.source)
        matched = rules[window.assignment.patient_id].match(window.measured, window.window_s)
        window.artifact = any(rule.marks_artifact for rule in matched)
        for rule in matched + technical.RULES.match(seen, window.window_s):
            held = bool(rule.is_held_back(window.artifact))
            measured = {name: seen[name] for name in rule.pattern.when}
            hits.append(
                Hit(
                    window.assignment, rule, ruleset_id, window.start_s, measured, window.late, held
                )
            )

    unsettled: dict[tuple[Assignment, Rule], list[int]] = defaultdict(list)
    acted_on = _forget_replaced(db, changes, rules, unsettled)
    for hit in hits:
        hit.fresh = hit.name not in acted_on
        if hit.rule.pattern.for_windows > 1:
            unsettled[hit.assignment, hit.rule].append(hit.start_s)
    if unsettled:
        hits += _settle(db, unsettled, hits)
    _save(db, hits)
    no_rate = {
        (hit.assignment.id, hit.start_s): hit
        for hit in hits
        if hit.rule.technical and hit.rule.name == technical.NO_HEART_RATE
    }
    if not all(hit.fired for hit in no_rate.values()):
        for key in fragments.unwatched(db, set(no_rate), changes.written):
            no_rate[key].fired = True
    return [hit for hit in hits if hit.fired]


def _forget_replaced(
    db: Session,
    changes: Changes,
    rules: Mapping[UUID, Rules],
    unsettled: dict[tuple[Assignment, Rule], list[int]],
) -> set[_Name]:
    """Deletes the matches of windows that changed, and gives those that had been acted on."""
    if not changes.replaced:
        return set()
    by_id = {window.assignment.id: window.assignment for window in changes.replaced}
    rows = sql(
        db,
        """DELETE FROM matches WHERE ctid = ANY(ARRAY(
            SELECT m.ctid FROM json_array_elements(%(keys)s::json) r, LATERAL (
                SELECT ctid FROM matches WHERE assignment_id = (r->>0)::bigint
                AND window_s = (r->>1)::smallint AND start_s = (r->>2)::bigint OFFSET 0) m))
        RETURNING assignment_id, window_s, start_s, technical, pattern,
            fired AND NOT held_back AS acted_on""",
        keys=as_json([window.key for window in changes.replaced]),
    )
    for row in rows:
        assignment = by_id[row.assignment_id]
        own = technical.RULES if row.technical else rules[assignment.patient_id]
        rule = own.by_name.get(row.pattern)
        if rule and rule.pattern.for_windows > 1 and rule.window_s == row.window_s:
            unsettled[assignment, rule].append(row.start_s)
    return {
        (r.assignment_id, r.window_s, r.start_s, r.technical, r.pattern) for r in rows if r.acted_on
    }


def _settle(
    db: Session, unsettled: Mapping[tuple[Assignment, Rule], list[int]], hits: list[Hit]
) -> list[Hit]:
    """Decides "k of the last n" for the new hits. Gives the stored ones whose answer changed."""
    groups = list(unsettled)
    members: dict[tuple[Assignment, Rule], list[Hit]] = defaultdict(list)
    for hit in hits:
        members[hit.assignment, hit.rule].append(hit)
    wanted = [
        (
            *(assignment.id, rule.window_s, rule.technical, rule.name),
            *(min(starts) - int(rule.reach_s), max(starts) + int(rule.reach_s)),
        )
        for (assignment, rule), starts in unsettled.items()
    ]
    rows = sql(
        db,
        """SELECT n - 1 AS n, m.*
        FROM json_array_elements(%(wanted)s::json) WITH ORDINALITY t (r, n),
        LATERAL (SELECT ruleset_id, start_s, measured, late, held_back, fired FROM matches
            WHERE assignment_id = (r->>0)::bigint AND window_s = (r->>1)::smallint
            AND technical = (r->>2)::bool AND pattern = r->>3
            AND start_s BETWEEN (r->>4)::bigint AND (r->>5)::bigint OFFSET 0) m""",
        wanted=as_json(wanted),
    )
    stored: dict[tuple[Assignment, Rule], list[Hit]] = defaultdict(list)
    for row in rows:
        fields = row._asdict()
        group = groups[fields.pop("n")]
        stored[group].append(Hit(*group, **fields))

    changed = []
    for group in groups:
        rule, first_s = group[1], min(unsettled[group])
        new = {hit.start_s for hit in members[group]}
        starts = sorted(new | {hit.start_s for hit in stored[group]})
        fires = dict(zip(starts, np.asarray(rule.fires(starts, starts)).tolist(), strict=True))
        for hit in members[group]:
            hit.fired = fires[hit.start_s]
        for hit in stored[group]:
            after = hit.start_s > first_s and hit.start_s not in new
            if after and hit.fired != fires[hit.start_s]:
                hit.fired = not hit.fired
                changed.append(hit)
    return changed


def _save(db: Session, hits: list[Hit]) -> None:
    if not hits:
        return
    rows = [
        (
            *(*hit.name, hit.assignment.patient_id, hit.ruleset_id, hit.rule.pattern.actions),
            *(hit.measured, hit.fired, hit.held_back, hit.late),
        )
        for hit in hits
    ]
    sql(
        db,
        """INSERT INTO matches (assignment_id, window_s, start_s, technical, pattern, patient_id,
            ruleset_id, actions, measured, fired, held_back, late)
        SELECT (r->0)::bigint, (r->1)::smallint, (r->2)::bigint, (r->3)::bool, r->>4, (r->>5)::uuid,
            (r->6)::bigint, r->7, r->8, (r->9)::bool, (r->10)::bool, (r->11)::bool
        FROM jsonb_array_elements(%(rows)s::jsonb) r
        ON CONFLICT (assignment_id, window_s, start_s, technical, pattern)
        DO UPDATE SET fired = excluded.fired""",
        rows=as_json(rows),
    )
