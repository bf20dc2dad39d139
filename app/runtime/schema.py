"""Brings the database to this release's schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.orm import Session

from app.runtime import database
from app.runtime.settings import StartError

_MIGRATION_LOCK = 0x484C01


def alembic_config(connection: sa.Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@contextmanager
def migrated() -> Iterator[Session]:
    """Migrates to this release's schema, in a transaction that the caller may add to."""
    database.all_tables()
    with unless_newer() as db:
        command.upgrade(alembic_config(db.connection()), "head")
        yield db


def require_current() -> None:
    with unless_newer() as db:
        if stored_revision(db) != head():
            raise StartError(
                "the database is not migrated to this release; run `heartloom migrate`"
            )


def stored_revision(db: Session) -> str | None:
    return MigrationContext.configure(db.connection()).get_current_revision()


def head() -> str | None:
    return ScriptDirectory.from_config(alembic_config()).get_current_head()


def knows(revision: str) -> bool:
    scripts = ScriptDirectory.from_config(alembic_config()).walk_revisions()
    return any(script.revision == revision for script in scripts)


@contextmanager
def unless_newer() -> Iterator[Session]:
    """A transaction that no other migration overlaps."""
    with database.transaction("long") as db:
        database.sql(db, "SELECT pg_advisory_xact_lock(%(key)s)", key=_MIGRATION_LOCK)
        if (stored := stored_revision(db)) and not knows(stored):
            raise StartError(
                f"the database was written by a newer release of Heartloom (schema {stored}). "
                "Nothing was changed; open it with that release or a later one"
            )
        if not stored and (encoding := database.scalar(db, "SHOW server_encoding")) != "UTF8":
            raise StartError(
                f"the database's encoding is {encoding}, which cannot hold every name; make one "
                "with CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0"
            )
        yield db
