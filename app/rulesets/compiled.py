"""Compiled patterns by version and patient. Versions never change, so they are cached for good."""

from collections.abc import Iterable
from functools import lru_cache
from uuid import UUID

from pydantic_core import from_json
from sqlalchemy.orm import Session

from app.alarm_rules.rules import Rules, personalise
from app.api.errors import NotFound
from app.rfsm import Pattern
from app.runtime.database import as_json, scalar, sql

ACTIVE_SQL = "(SELECT ruleset_id FROM activations ORDER BY id DESC LIMIT 1)"
_ACTIVATION_LOCK = 0x484C02
_KEPT_VERSIONS = 32
_patterns: dict[int, tuple[Pattern, ...]] = {}


def active_id(db: Session) -> int:
    return int(scalar(db, f"SELECT {ACTIVE_SQL}"))


def hold_active(db: Session, *, to_change: bool = False) -> int:
    """The active version, which stays so until the transaction ends. Take before patients' locks.

    Without it a worker could raise an alarm just after the removal of its pattern ended the rest.
    """
    function = "pg_advisory_xact_lock" if to_change else "pg_advisory_xact_lock_shared"
    sql(db, f"SELECT {function}({_ACTIVATION_LOCK})")
    return active_id(db)


def patterns_of(db: Session, ruleset_id: int) -> tuple[Pattern, ...]:
    found = _patterns.get(ruleset_id)
    if found is None:
        rows = sql(db, "SELECT patterns FROM rulesets WHERE id = %(id)s", id=ruleset_id)
        if not rows:
            raise NotFound(f"there is no version {ruleset_id} of the patterns")
        if len(_patterns) >= _KEPT_VERSIONS:
            _patterns.clear()
        found = _patterns[ruleset_id] = tuple(map(Pattern.model_validate, rows[0].patterns))
    return found


def general(db: Session, ruleset_id: int) -> Rules:
    return _compile(_Version(ruleset_id, patterns_of(db, ruleset_id)), "{}")


def for_patients(db: Session, ruleset_id: int, patient_ids: Iterable[UUID]) -> dict[UUID, Rules]:
    version = _Version(ruleset_id, patterns_of(db, ruleset_id))
    found = dict.fromkeys(patient_ids, _compile(version, "{}"))
    rows = sql(
        db,
        """SELECT patient_id, jsonb_object_agg(pattern, change)::text AS changes FROM overrides
        WHERE patient_id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))
        GROUP BY patient_id""",
        ids=as_json(list(found)),
    )
    return found | {row.patient_id: _compile(version, row.changes) for row in rows}


def for_patient(db: Session, patient_id: UUID) -> Rules:
    return for_patients(db, active_id(db), [patient_id])[patient_id]


class _Version:
    """Patterns that hash as their version's number."""

    def __init__(self, ruleset_id: int, patterns: tuple[Pattern, ...]) -> None:
        self.id, self.patterns = ruleset_id, patterns

    def __hash__(self) -> int:
        return self.id

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Version) and other.id == self.id


@lru_cache(maxsize=1024)
def _compile(version: _Version, changes_json: str) -> Rules:
    return personalise(version.patterns, from_json(changes_json))
