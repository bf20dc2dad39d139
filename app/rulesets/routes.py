from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query

from app.accounts.access import Admin, OwnPatient, Staff
from app.api.errors import Invalid
from app.api.fields import Label, Period, Serial
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.flows import change_patterns
from app.rfsm import Action, PatternError, explain
from app.rulesets import compiled, defaults, overrides, presets, review, service
from app.rulesets.models import Match, Override, Ruleset
from app.rulesets.schemas import (
    ActivationIn,
    Draft,
    Matches,
    MatchOut,
    MetricOut,
    NewDefault,
    OverrideIn,
    OverrideOut,
    PatternChange,
    Preset,
    PresetIn,
    Review,
    RulesetHeading,
    RulesetIn,
    RulesetOut,
    Windows,
)
from app.runtime import clock
from app.sensors.registry import METRICS
from app.sensors.spec import LONG_S, SHORT_S

router = APIRouter(tags=["patterns"])


@router.get("/metrics")
def list_metrics(_: Staff) -> Page[MetricOut]:
    """What patterns can put bounds on."""
    return Page(
        items=[
            MetricOut(**vars(m), windows_s=[SHORT_S, LONG_S] if m.rollup else [LONG_S])
            for m in METRICS.values()
        ]
    )


@router.post("/rulesets", status_code=201)
def create_ruleset(given: RulesetIn, admin: Admin, db: Transaction) -> RulesetOut:
    """An immutable version, not yet active."""
    return service.shown(db, service.create(db, given, admin))


@router.get("/rulesets")
def list_rulesets(_: Staff, db: Transaction, paging: Paging) -> Page[RulesetHeading]:
    """Newest first."""
    return paging.of(
        db, sa.select(Ruleset), [Ruleset.id], lambda r: service.heading(db, r), descending=True
    )


@router.post("/rulesets/review")
def review_draft(given: Draft, _: Admin) -> Review:
    """Warnings, regular expressions and automata for a draft. Stores nothing."""
    patterns, rules = review.checked(given.patterns)
    try:
        explanation = explain(patterns)
    except PatternError as error:
        raise Invalid(str(error)) from None
    return Review(patterns=patterns, warnings=review.warnings(rules), explanation=explanation)


@router.get("/rulesets/active")
def get_active_ruleset(person: Staff, db: Transaction) -> RulesetOut:
    return get_ruleset(compiled.active_id(db), person, db)


@router.get("/rulesets/new-defaults")
def list_new_defaults(_: Admin, db: Transaction) -> Page[NewDefault]:
    """This release's default patterns that have never been active here, against the active ones."""
    return Page(items=defaults.not_yet_taken(db))


@router.get("/rulesets/{ruleset_id}")
def get_ruleset(ruleset_id: Serial, person: Staff, db: Transaction) -> RulesetOut:
    audit.read(db, person, "patterns")
    return service.shown(db, service.get(db, ruleset_id))


@router.post("/rulesets/{ruleset_id}/activate")
def activate_ruleset(
    ruleset_id: Serial, admin: Admin, db: Transaction, given: ActivationIn | None = None
) -> RulesetOut:
    """It decides every frame accepted afterwards. Activating an older version is a rollback."""
    replaces = given.replaces if given else None
    change_patterns.activate(db, ruleset_id, replaces, admin)
    return service.shown(db, service.get(db, ruleset_id))


@router.get("/rulesets/{ruleset_id}/diff")
def compare_rulesets(
    ruleset_id: Serial,
    _: Staff,
    db: Transaction,
    against: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
) -> Page[PatternChange]:
    """What this version changes, against the active one unless another is named."""
    before = compiled.patterns_of(db, compiled.active_id(db) if against is None else against)
    return Page(items=service.differences(before, compiled.patterns_of(db, ruleset_id)))


@router.post("/rulesets/{ruleset_id}/match")
def match_windows(ruleset_id: Serial, given: Windows, _: Staff, db: Transaction) -> Matches:
    """Each window on its own, through the compiled table. Stores nothing."""
    table = compiled.general(db, ruleset_id).table
    return Matches(matches=[list(table.match(window)) for window in given.windows])


@router.get("/patients/{patient_id}/overrides")
def list_overrides(
    patient: OwnPatient, person: Staff, db: Transaction, paging: Paging
) -> Page[OverrideOut]:
    audit.read(db, person, "overrides", patient.id)
    query = sa.select(Override).where(Override.patient_id == patient.id)
    return paging.of(db, query, [Override.pattern], lambda each: overrides.shown(db, each))


@router.put("/patients/{patient_id}/overrides")
def put_override(
    patient: OwnPatient, given: OverrideIn, person: Staff, db: Transaction
) -> OverrideOut:
    """Replaces this patient's override of one pattern."""
    return overrides.shown(db, change_patterns.override(db, patient.id, given, person))


@router.delete("/patients/{patient_id}/overrides", status_code=204)
def remove_override(patient: OwnPatient, pattern: Label, person: Staff, db: Transaction) -> None:
    overrides.remove(db, patient.id, pattern, person)


@router.get("/presets")
def list_presets(_: Staff) -> Page[Preset]:
    """Named sets of overrides, for one patient at a time."""
    return Page(items=list(presets.PRESETS.values()))


@router.put("/patients/{patient_id}/preset")
def put_preset(
    patient: OwnPatient, given: PresetIn, person: Staff, db: Transaction
) -> Page[OverrideOut]:
    """Replaces the patient's preset, and lists all their overrides. Their own ones stay."""
    change_patterns.apply_preset(db, patient.id, given, person)
    own = sa.select(Override).where(Override.patient_id == patient.id).order_by(Override.pattern)
    return Page(items=[overrides.shown(db, each) for each in db.scalars(own).all()])


@router.delete("/patients/{patient_id}/preset", status_code=204)
def remove_preset(patient: OwnPatient, person: Staff, db: Transaction) -> None:
    presets.remove(db, patient.id, person)


@router.get("/patients/{patient_id}/matches")
def list_matches(
    patient: OwnPatient,
    person: Staff,
    db: Transaction,
    period: Period,
    paging: Paging,
    action: Action | None = None,
) -> Page[MatchOut]:
    """Windows on which a pattern fired, oldest first. `action=finding` gives the findings."""
    audit.read(db, person, "matches", patient.id)
    query = sa.select(Match).where(
        Match.patient_id == patient.id,
        Match.fired & ~Match.technical,
        Match.start_s >= round(period.start_s),
        Match.start_s < round(period.end_s),
    )
    if action:
        query = query.where(Match.actions.contains([action]))
    keys = [Match.start_s, Match.window_s, Match.pattern, Match.assignment_id]
    return paging.of(db, query, keys, lambda m: MatchOut(**vars(m), time=clock.at(m.start_s)))
