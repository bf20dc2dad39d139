"""Makes a new or older database ready for this release."""

from app.alarms import service as alarms
from app.flows.write_alarms import writing_alarms
from app.patients import teams
from app.rulesets import service as rulesets
from app.runtime import schema


def migrate_and_seed() -> None:
    """Migrates and adds the default team and patterns, in one transaction."""
    with schema.migrated() as db:
        teams.ensure_default(db)
        rulesets.ensure_default(db)
        with writing_alarms(db) as writer:
            alarms.arrange_migrated(writer)
