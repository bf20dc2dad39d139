"""The `heartloom` command. Each command imports what it needs, so that `--help` is instant."""

import sys


def main() -> None:
    from app.cli.commands import cli

    try:
        cli(prog_name="heartloom")
    except Exception as error:
        from app.api.errors import Refusal
        from app.runtime.database import UNAVAILABLE
        from app.runtime.settings import StartError

        if isinstance(error, UNAVAILABLE):
            cause = str(getattr(error, "orig", error)).splitlines()[0]
            sys.exit(f"heartloom: cannot use the database: {cause}")
        if isinstance(error, StartError | Refusal):
            sys.exit(f"heartloom: {error}")
        raise
