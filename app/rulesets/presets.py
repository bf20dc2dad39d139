"""Named sets of one patient's limits. A preset is stored as overrides that carry its name."""

from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Invalid
from app.audit import service as audit
from app.patients import service as patients
from app.patients.staff import Person
from app.rulesets import compiled, overrides
from app.rulesets.models import Override
from app.rulesets.schemas import OverrideIn, Preset, PresetIn
from app.runtime import broker
from app.runtime.database import after_commit


def _rate(pattern: str, when: dict[str, int], clear: dict[str, int] | None = None) -> object:
    clearing = {"heart_rate": clear} if clear else {}
    return {"pattern": pattern, "when": {"heart_rate": when}, "clear": clearing}


# None of them touches asystole, VF or VT.
_PRESETS = (
    {
        "name": "exercise",
        "label": "Exercise",
        "description": "For a fit adult who trains. Fast rates alarm from 200 a minute, and fast "
        "breathing from 65; the fixed intervals of hard effort ask for no raw signal.",
        "overrides": [
            _rate("tachycardia", {"gt": 190, "lt": 200}),
            _rate("extreme-tachycardia", {"gte": 200}, {"lte": 190}),
            _rate("fast-heart-rate", {"gt": 195}, {"lte": 185}),
            _rate("raised-heart-rate", {"gte": 190, "lte": 195}),
            {"pattern": "fixed-intervals", "disabled": True},
            {
                "pattern": "fast-breathing",
                "when": {"respiratory_rate": {"gte": 65}},
                "clear": {"respiratory_rate": {"lte": 55}},
            },
        ],
    },
    {
        "name": "slow-resting-rate",
        "label": "Slow resting rate",
        "description": "For an athlete's heart, or one slowed by drugs. Slow rates alarm under "
        "30 a minute, or at a mean of 33.",
        "overrides": [
            _rate("extreme-bradycardia", {"lt": 30}, {"gte": 34}),
            _rate("slow-heart-rate", {"lte": 33}, {"gte": 37}),
        ],
    },
    {
        "name": "known-af",
        "label": "Known atrial fibrillation",
        "description": "AF raises no alarm, and its irregular intervals ask for no raw signal. "
        "Limits on rate and pauses stay.",
        "overrides": [
            {"pattern": name, "disabled": True}
            for name in ("af", "irregular-intervals", "very-irregular-intervals")
        ],
    },
    {
        "name": "paced",
        "label": "Pacemaker",
        "description": "For a pacemaker with a lower rate of 60. A mean under 50 alarms, and "
        "fixed intervals are no finding.",
        "overrides": [
            _rate("extreme-bradycardia", {"lt": 45}, {"gte": 50}),
            _rate("slow-heart-rate", {"lt": 50}, {"gte": 55}),
            {"pattern": "fixed-intervals", "disabled": True},
        ],
    },
)
PRESETS = {preset.name: preset for preset in map(Preset.model_validate, _PRESETS)}


def apply(db: Session, patient_id: UUID, given: PresetIn, by: Person) -> None:
    """Replaces the patient's preset. A clinician's own override of a pattern stays as it is."""
    preset = PRESETS.get(given.name)
    if preset is None:
        raise Invalid(f"there is no preset {given.name}; use {', '.join(PRESETS)}")
    general = compiled.general(db, compiled.hold_active(db)).by_name
    patients.lock(db, [patient_id])
    fitting = [
        change
        for change in preset.overrides
        if change.pattern in general
        and set(change.when) <= set(general[change.pattern].pattern.when)
    ]
    if not fitting:
        names = ", ".join(change.pattern for change in preset.overrides)
        raise Invalid(f"the active patterns have none that this preset changes ({names})")
    _delete(db, patient_id)
    own = set(db.scalars(sa.select(Override.pattern).filter_by(patient_id=patient_id)))
    reason = given.reason or f"Preset: {preset.label}"
    for change in fitting:
        if change.pattern not in own:
            overrides.put(
                db, patient_id, OverrideIn(**dict(change), reason=reason), by, preset.name
            )
    audit.changed(db, by, "applied preset", patient_id, preset.name)


def remove(db: Session, patient_id: UUID, by: Person) -> None:
    patients.lock(db, [patient_id])
    _delete(db, patient_id)
    audit.changed(db, by, "removed preset", patient_id)


def _delete(db: Session, patient_id: UUID) -> None:
    of_preset = (Override.patient_id == patient_id) & Override.preset.is_not(None)
    db.execute(sa.delete(Override).where(of_preset))
    after_commit(db, broker.announce, "data", patient_id)
