"""Backups: a zip of every table in COPY's text form, with the schema's revision.

Unlike pg_dump's output, this restores into any supported Postgres, older or newer, so it is also
the way to move between servers.
"""

import json
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psycopg
import sqlalchemy as sa
from alembic import command
from psycopg.sql import SQL, Composed, Identifier
from sqlalchemy.orm import Session

from app.runtime import clock, database, schema
from app.runtime.settings import StartError

_FORMAT = 1
_MANIFEST = "heartloom.json"

Progress = Callable[[str], None]


def write(target: Path, progress: Progress) -> None:
    """One consistent moment, taken while the platform runs."""
    if target.exists():
        raise StartError(f"{target} already exists; choose another name")
    draft = target.with_name(target.name + ".partial")
    try:
        draft.touch(mode=0o600)
        with (
            database.transaction("long", snapshot=True) as db,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            if (revision := schema.stored_revision(db)) is None:
                raise StartError("this database holds no Heartloom data")
            tables = {table.name: [c.name for c in table.columns] for table in _tables(db)}
            for name, columns in tables.items():
                progress(name)
                with (
                    archive.open(f"{name}.tsv", "w", force_zip64=True) as member,
                    database.driver(db).cursor().copy(_copy(name, columns, "TO STDOUT")) as rows,
                ):
                    for row in rows:
                        member.write(row)
            manifest = {"format": _FORMAT, "revision": revision, "tables": tables}
            archive.writestr(_MANIFEST, json.dumps(manifest | {"at": clock.now().isoformat()}))
        draft.rename(target)
    except OSError as error:
        raise StartError(f"cannot write {target}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def restore(source: Path, progress: Progress, *, replace: bool) -> None:
    """All or nothing. A backup from an earlier release is migrated on the way."""
    try:
        with zipfile.ZipFile(source) as archive, schema.unless_newer() as db:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] > _FORMAT or not schema.knows(manifest["revision"]):
                raise StartError(f"{source} was written by a newer release of Heartloom")
            _empty(db, replace)
            config = schema.alembic_config(db.connection())
            command.upgrade(config, manifest["revision"])
            for table in _tables(db):
                progress(table.name)
                _fill(db, table, manifest["tables"][table.name], archive)
            command.upgrade(config, "head")
            database.sql(db, "ANALYZE")
    except OSError as error:
        raise StartError(f"cannot read {source}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, psycopg.DataError):
        raise StartError(f"{source} is damaged or is no backup; nothing was changed") from None


def _tables(db: Session) -> list[sa.Table]:
    """Heartloom's tables as the database has them, each after those that it refers to."""
    found = sa.MetaData()
    found.reflect(db.connection(), only=lambda name, _: name in database.all_tables().tables)
    return found.sorted_tables


def _empty(db: Session, replace: bool) -> None:
    if database.sql(
        db,
        """SELECT FROM pg_stat_activity WHERE datname = current_database()
        AND application_name IN ('heartloom', current_setting('application_name'))
        AND pid <> pg_backend_pid()""",
    ):
        raise StartError("a gateway or worker is using this database; stop them first")
    if schema.stored_revision(db) is None:
        return
    if not replace and database.sql(db, "SELECT FROM patients UNION ALL SELECT FROM users LIMIT 1"):
        raise StartError("this database has patients or users; --replace would discard them")
    for table in reversed(_tables(db)):
        table.drop(db.connection())
    database.sql(db, "DROP TABLE alembic_version")


def _fill(db: Session, table: sa.Table, columns: list[str], archive: zipfile.ZipFile) -> None:
    with (
        archive.open(f"{table.name}.tsv") as member,
        database.driver(db).cursor().copy(_copy(table.name, columns, "FROM STDIN")) as rows,
    ):
        while block := member.read(2**20):
            rows.write(block)
    for column in table.columns:
        if column.identity is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
            db.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))


def _copy(table: str, columns: list[str], direction: Any) -> Composed:
    listed = SQL(", ").join(map(Identifier, columns))
    return SQL("COPY {} ({}) {}").format(Identifier(table), listed, SQL(direction))
