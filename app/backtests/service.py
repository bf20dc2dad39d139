"""Runs a draft beside the active version, some devices at a time."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarm_rules.rules import Rules
from app.alarms.models import Alarm
from app.api.errors import TooMany
from app.api.fields import span_of
from app.audit import service as audit
from app.backtests import history, replay
from app.backtests.models import Backtest
from app.backtests.replay import STRIDE_S, Episodes
from app.backtests.schemas import BacktestIn, Example, PatternOutcome, Result
from app.devices import assignments
from app.devices.assignments import Assignment
from app.devices.models import StoredAssignment
from app.patients.staff import Person
from app.rulesets import compiled
from app.rulesets import service as rulesets
from app.runtime import broker, clock, database
from app.sensors.spec import LONG_S, SHORT_S

MAX_RUNNING = 10
_EXAMPLES = 100
_STEP_S = 0.5
_GROUP_WINDOWS = 50_000
_log = logging.getLogger(__name__)


def start(db: Session, given: BacktestIn, by: Person) -> Backtest:
    span = span_of(given.start, given.end)
    running = sa.select(sa.func.count()).where(Backtest.state == "running")
    if db.execute(running).scalar_one() >= MAX_RUNNING:
        raise TooMany(f"{MAX_RUNNING} backtests are already running", 10)
    backtest = Backtest(
        ruleset_id=rulesets.get(db, given.ruleset_id).id,
        against_id=compiled.active_id(db),
        start_s=math.ceil(span.start_s),
        end_s=math.ceil(span.end_s),
        result={},
        created_by=by.name,
    )
    db.add(backtest)
    db.flush()
    audit.changed(db, by, "ran backtest", subject=f"version {given.ruleset_id}")
    database.after_commit(db, broker.wake, "bulk")
    return backtest


def step() -> bool:
    """Works on the oldest running backtest for a moment. False if there is none."""
    with database.transaction() as db:
        running = sa.select(Backtest).where(Backtest.state == "running").order_by(Backtest.id)
        backtest = db.scalar(running.limit(1).with_for_update(skip_locked=True))
        if backtest is None:
            return False
        try:
            with db.begin_nested():
                _advance(db, backtest)
        except database.UNAVAILABLE:
            raise
        except Exception:
            _log.exception("backtest %s failed", backtest.id)
            backtest.state = "failed"
    return True


def forget_patient(db: Session, patient_id: UUID) -> None:
    """Removes the patient from every result's examples."""
    naming = sa.cast(Backtest.result, sa.Text).contains(str(patient_id))
    for backtest in db.scalars(sa.select(Backtest).where(naming).with_for_update()):
        backtest.result = backtest.result | {
            name: [each for each in backtest.result[name] if each["patient_id"] != str(patient_id)]
            for name in ("gained", "lost")
        }


def _advance(db: Session, backtest: Backtest) -> None:
    result = Result.model_validate(backtest.result)
    deadline, size = time.monotonic() + _STEP_S, 1
    while time.monotonic() < deadline:
        group = assignments.following(db, backtest.after_assignment_id, size)
        if not group:
            backtest.state = "done"
            break
        before = result.windows
        _compare_group(db, backtest, group, result)
        backtest.after_assignment_id = group[-1].id
        # Short histories go many at a time and long ones alone, which bounds time and memory.
        fitting = _GROUP_WINDOWS * len(group) // max(1, result.windows - before)
        size = max(1, min(4 * size, fitting, 64))
    done = sa.cast(StoredAssignment.id <= backtest.after_assignment_id, sa.Integer)
    share = db.scalar(sa.select(sa.func.avg(done)))
    backtest.progress = 1.0 if backtest.state == "done" else min(float(share or 0), 0.99)
    backtest.result = result.model_dump(mode="json", exclude={"alarms_per_patient_day"})


def _compare_group(
    db: Session, backtest: Backtest, group: Sequence[Assignment], result: Result
) -> None:
    patient_ids = {assignment.patient_id for assignment in group}
    active = compiled.for_patients(db, backtest.against_id, patient_ids)
    draft = compiled.for_patients(db, backtest.ruleset_id, patient_ids)
    alike: dict[tuple[Rules, Rules], list[Assignment]] = defaultdict(list)
    for assignment in group:
        alike[active[assignment.patient_id], draft[assignment.patient_id]].append(assignment)
    for versions, own in alike.items():
        before, after = _replay_both(db, versions, own, (backtest.start_s, backtest.end_s), result)
        _tally(db, own, before, after, _counterparts(*versions), result)


def _replay_both(
    db: Session,
    versions: tuple[Rules, Rules],
    own: Sequence[Assignment],
    span: tuple[int, int],
    result: Result,
) -> tuple[dict[str, Episodes], dict[str, Episodes]]:
    alarms: tuple[dict[str, Episodes], dict[str, Episodes]] = ({}, {})
    bytes_per_s = np.array([1.5 * assignment.sample_rate_hz for assignment in own])
    for window_s in (SHORT_S, LONG_S):
        patterns = [
            r.pattern for v in versions for r in v.by_name.values() if r.window_s == window_s
        ]
        metrics = {name for p in patterns for name in (*p.when, *(p.clear or ()))}
        windows = history.load(db, own, window_s, span, metrics)
        if not len(windows.starts_s):
            continue
        result.windows += len(windows.starts_s)
        for rules, found, load in zip(versions, alarms, (result.active, result.draft), strict=True):
            episodes, asked = replay.run(rules, windows)
            found |= episodes
            load.alarms += sum(len(each.starts_s) for each in episodes.values())
            if window_s == LONG_S:  # A 10 s window exists only where its signal is already held.
                asked |= windows.columns[history.UNMEASURED] > 0
                load.raw_requests += int(asked.sum())
                load.raw_bytes += round(
                    LONG_S * bytes_per_s[windows.starts_s[asked] // STRIDE_S].sum()
                )
        if window_s == LONG_S:
            result.patient_days += len(windows.starts_s) * LONG_S / 86_400
    return alarms


def _counterparts(active: Rules, draft: Rules) -> dict[str, str]:
    """Old names by new, for patterns that were only renamed: their alarms are not lost."""
    return {
        new.name: old.name
        for new in draft.by_name.values()
        if new.name not in active.by_name
        for old in active.by_name.values()
        if old.name not in draft.by_name and old.pattern.when == new.pattern.when
    }


def _tally(
    db: Session,
    own: Sequence[Assignment],
    before: dict[str, Episodes],
    after: dict[str, Episodes],
    old_names: dict[str, str],
    result: Result,
) -> None:
    new_names = {old: new for new, old in old_names.items()}
    for name, episodes in after.items():
        outcome = result.patterns.setdefault(name, PatternOutcome())
        gained = episodes.apart_from(before.get(old_names.get(name, name)))
        outcome.draft += len(episodes.starts_s)
        outcome.gained += len(gained.starts_s)
        shown = range(min(len(gained.starts_s), _EXAMPLES - len(result.gained)))
        result.gained += (_example(own, name, gained, n, None) for n in shown)
    for name, episodes in before.items():
        outcome = result.patterns.setdefault(name, PatternOutcome())
        lost = episodes.apart_from(after.get(new_names.get(name, name)))
        verdicts = _verdicts(db, own, name, lost)
        outcome.active += len(episodes.starts_s)
        outcome.lost += len(lost.starts_s)
        outcome.lost_marked_true += sum(verdicts.values())
        outcome.lost_marked_false += len(verdicts) - sum(verdicts.values())
        chosen = {*verdicts, *range(min(len(lost.starts_s), _EXAMPLES - len(result.lost)))}
        result.lost += (_example(own, name, lost, n, verdicts.get(n)) for n in sorted(chosen))
        result.lost = sorted(result.lost, key=lambda each: each.verdict is not True)[:_EXAMPLES]


def _verdicts(
    db: Session, own: Sequence[Assignment], pattern: str, lost: Episodes
) -> dict[int, bool]:
    """By position, the verdicts on the real alarms that the episodes overlap. True prevails."""
    if not len(lost.starts_s):
        return {}
    shifts: dict[UUID, list[int]] = defaultdict(list)
    for position, assignment in enumerate(own):
        shifts[assignment.patient_id].append(position * STRIDE_S)
    judged = sa.select(Alarm).where(
        Alarm.patient_id.in_(shifts), Alarm.pattern == pattern, Alarm.verdict.is_not(None)
    )
    found = {}
    for alarm in db.scalars(judged.order_by(Alarm.verdict)):
        for shift in shifts[alarm.patient_id]:
            first = np.searchsorted(lost.ends_s, shift + int(alarm.onset.timestamp()), "right")
            last = np.searchsorted(
                lost.starts_s, shift + int(alarm.last_match.timestamp()), "right"
            )
            found.update(dict.fromkeys(range(first, last), bool(alarm.verdict)))
    return found


def _example(
    own: Sequence[Assignment], pattern: str, episodes: Episodes, n: int, verdict: bool | None
) -> Example:
    position, start_s = divmod(int(episodes.starts_s[n]), STRIDE_S)
    return Example(
        patient_id=own[position].patient_id,
        pattern=pattern,
        start=clock.at(start_s),
        end=clock.at(int(episodes.ends_s[n]) % STRIDE_S),
        verdict=verdict,
    )
