"""Brings the database to this release's schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.orm import Session

from app.patients import teams
from app.rulesets import service as rulesets
from app.runtime import database
from app.runtime.settings import StartError

_MIGRATION_LOCK = 0x484C01


def metadata() -> sa.MetaData:
    """Every feature's tables."""
    for models in Path(__file__).parents[1].glob("*/models.py"):
        import_module(f"app.{models.parent.name}.models")
    return database.Base.metadata


def alembic_config(connection: sa.Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def migrate() -> None:
    """Migrates and adds the default team and patterns, in one transaction."""
    metadata()
    with _unless_newer() as (db, _):
        command.upgrade(alembic_config(db.connection()), "head")
        teams.ensure_default(db)
        rulesets.ensure_default(db)


def require_current() -> None:
    with _unless_newer() as (_, current):
        if not current:
            raise StartError(
                "the database is not migrated to this release; run `heartloom migrate`"
            )


@contextmanager
def _unless_newer() -> Iterator[tuple[Session, bool]]:
    """A transaction that no other migration overlaps, and whether the schema is this release's."""
    scripts = ScriptDirectory.from_config(alembic_config())
    try:
        with database.transaction() as db:
            database.sql(db, "SELECT pg_advisory_xact_lock(%(key)s)", key=_MIGRATION_LOCK)
            stored = MigrationContext.configure(db.connection()).get_current_revision()
            if stored not in (None, *(script.revision for script in scripts.walk_revisions())):
                raise StartError(
                    f"the database was written by a newer release of Heartloom (schema {stored}). "
                    "Nothing was changed; open it with that release or a later one"
                )
            yield db, stored == scripts.get_current_head()
    except sa.exc.OperationalError as error:
        raise StartError(f"cannot use the database: {str(error.orig).splitlines()[0]}") from None
