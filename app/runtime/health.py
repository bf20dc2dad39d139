"""Whether the servers can do their part, for the readiness probe and the pages' banner."""

import time
from contextlib import suppress

from sqlalchemy.orm import Session

from app.runtime import connection, database

_TRY_DISK_EVERY_S = 4.0
_FULL_FOR_S = 8.0
"""A nearly full disk takes some writes, so one refusal outweighs later successes for this long."""

_disk_tried_at = float("-inf")


def cannot_store(db: Session) -> str | None:
    """Why the database would refuse new data, if it would."""
    if database.scalar(db, "SHOW transaction_read_only") == "on":
        database.driver(db).spent = True
        return connection.ReadOnly.reason
    _try_disk(db)
    if time.monotonic() - connection.Lately.disk_full_at < _FULL_FOR_S:
        return connection.DiskFull.reason
    return None


def problems(db: Session) -> list[str]:
    """Sentences for the banner."""
    if (reason := cannot_store(db)) is None:
        return []
    return [
        f"Nothing can be stored, because {reason}. New data is refused, and no alarm can be "
        "raised or acknowledged."
    ]


def _try_disk(db: Session) -> None:
    """Makes Postgres spill a megabyte to a file, which needs no table and no privilege.

    Writing a row would show nothing: on a full disk it still fits in a page that exists.
    """
    global _disk_tried_at
    if time.monotonic() - _disk_tried_at < _TRY_DISK_EVERY_S:
        return
    _disk_tried_at = time.monotonic()
    database.sql(db, "SAVEPOINT disk; SET LOCAL work_mem = 64")
    with suppress(connection.DiskFull):  # The connection notes it.
        database.sql(db, "SELECT count(*) FROM unnest(array_fill(repeat('x', 1000), '{1000}'))")
    database.sql(db, "ROLLBACK TO SAVEPOINT disk")
