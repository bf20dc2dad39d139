"""The engine, the transaction, and plain SQL for the hot paths."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, cast

import psycopg
import sqlalchemy as sa
from psycopg.rows import namedtuple_row
from pydantic_core import from_json, to_json
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import DeclarativeBase, Session

from app.runtime.connection import Connection, Patience, fail_fast
from app.runtime.settings import StartError, settings

POOL_SIZE = 20

Row = Any
"""A named tuple, whose fields are the columns of its statement."""

UNAVAILABLE = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    sa.exc.OperationalError,
    sa.exc.InterfaceError,
    sa.exc.TimeoutError,
)
"""Faults of the database and not of the work: the same work can be tried again."""


class Base(DeclarativeBase):
    metadata = sa.MetaData(
        naming_convention={
            "pk": "%(table_name)s_pkey",
            "ix": "%(table_name)s_%(column_0_N_name)s_idx",
            "uq": "%(table_name)s_%(column_0_N_name)s_key",
            "fk": "%(table_name)s_%(column_0_name)s_fkey",
        }
    )
    type_annotation_map: ClassVar = {
        datetime: sa.DateTime(timezone=True),
        str: sa.Text,
        int: sa.BigInteger,
        float: sa.Double,
        dict[str, Any]: JSONB(none_as_null=True),
        list[Any]: JSONB(none_as_null=True),
    }


@cache
def all_tables() -> sa.MetaData:
    """Imports every feature's models, which the ORM needs to resolve references between them."""
    for models in Path(__file__).parents[1].glob("*/models.py"):
        import_module(f"app.{models.parent.name}.models")
    return Base.metadata


def owned_by(column: str) -> sa.ForeignKey:
    """A reference whose rows go when their owner does."""
    return sa.ForeignKey(column, ondelete="CASCADE")


def url() -> sa.URL:
    given = settings().database_url
    if given is None:
        raise StartError("HEARTLOOM_DATABASE_URL is not set; `heartloom serve` needs none")
    try:
        parsed = sa.make_url(given.get_secret_value())
    except (sa.exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or not parsed.drivername.startswith("postgres"):
        raise StartError("HEARTLOOM_DATABASE_URL must be like postgresql://user:password@host/name")
    return parsed.set(drivername="postgresql+psycopg")


@cache
def engine() -> sa.Engine:
    made = sa.create_engine(
        url(),
        pool_size=POOL_SIZE,
        max_overflow=10,
        pool_timeout=settings().database_wait_s,
        pool_use_lifo=True,
        hide_parameters=True,
        json_serializer=as_json,
        json_deserializer=from_json,
    )
    sa.event.listen(made, "do_connect", _connect)
    sa.event.listen(made, "checkout", _begin)
    sa.event.listen(made, "checkin", _drop_if_spent)
    return made


def _connect(_dialect: object, _entry: object, arguments: Any, given: Any) -> Connection:
    return Connection.open(*arguments, **given)


def _begin(connection: Connection, _entry: object, _proxy: object) -> None:
    try:
        connection.begin()
    except psycopg.OperationalError as error:
        if not connection.used:
            raise
        # What ended this connection while it lay idle has likely ended the others too.
        raise sa.exc.InvalidatePoolError from error


def _drop_if_spent(connection: Connection | None, entry: sa.pool.ConnectionPoolEntry) -> None:
    if connection is not None and connection.spent:
        entry.invalidate()


@contextmanager
def transaction(patience: Patience = "ordinary", *, snapshot: bool = False) -> Iterator[Session]:
    """Commits on leaving, then runs what `after_commit` was given. Services never commit."""
    fail_fast()
    with Session(engine(), expire_on_commit=False) as db:
        with db.begin():
            if patience != "ordinary" or snapshot:
                driver(db).begin(patience, snapshot=snapshot)
            yield db
        for action, arguments in db.info.get("after_commit", ()):
            action(*arguments)


def after_commit(db: Session, action: Callable[..., None], *arguments: object) -> None:
    """Runs `action` once the work is visible to others; the same call twice runs once."""
    db.info.setdefault("after_commit", {})[action, arguments] = None


def driver(db: Session) -> Connection:
    return cast(Connection, db.connection().connection.driver_connection)


def sql(db: Session, statement: str, **parameters: object) -> list[Row]:
    """Runs SQL with `%(name)s` parameters straight on the driver. Rows are read by column name."""
    return _rows(db, statement, parameters, binary=False)


def binary_sql(db: Session, statement: str, **parameters: object) -> list[Row]:
    """`sql` for results that hold many bytes, which the text protocol would send as hex."""
    return _rows(db, statement, parameters, binary=True)


def scalar(db: Session, statement: str, **parameters: object) -> Any:
    """The value of a statement that gives one row of one column."""
    ((value,),) = sql(db, statement, **parameters)
    return value


def _rows(db: Session, statement: str, parameters: Mapping[str, object], binary: bool) -> list[Row]:
    cursor = driver(db).cursor(row_factory=namedtuple_row, binary=binary)
    cursor.execute(statement, parameters)
    return [] if cursor.description is None else cursor.fetchall()


def as_json(value: object) -> str:
    """Many rows reach Postgres quickest as one JSON document."""
    return to_json(value).decode()
