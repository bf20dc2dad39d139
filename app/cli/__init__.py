"""The `heartloom` command. Each command imports what it needs, so that `--help` is instant."""

import sys


def main() -> None:
    from app.cli.commands import cli

    try:
        cli(prog_name="heartloom")
    except Exception as error:
        if (cause := _cause(error)) is None:
            raise
        sys.exit(f"heartloom: {cause}")


def _cause(error: Exception) -> str | None:
    """One line for a fault that the person can mend; None for a fault of this program."""
    import psycopg

    from app.api.errors import Refusal
    from app.runtime.database import UNAVAILABLE
    from app.runtime.settings import StartError

    if isinstance(error, StartError | Refusal):
        return str(error)
    original = getattr(error, "orig", error)
    line = "cannot use the database: " + str(original).partition("\n")[0]
    if isinstance(
        original, psycopg.errors.InsufficientPrivilege | psycopg.errors.InvalidSchemaName
    ):
        return f"{line}. Its user must own it and its tables: ALTER DATABASE name OWNER TO user"
    # With no SQLSTATE, it is the driver that refuses something in the URL.
    in_url = isinstance(original, psycopg.ProgrammingError) and original.sqlstate is None
    return line if in_url or isinstance(error, UNAVAILABLE) else None
