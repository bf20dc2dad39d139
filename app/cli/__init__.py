"""The `heartloom` command. Each command imports what it needs, so that `--help` is instant."""

import sys


def main() -> None:
    from app.cli.commands import cli

    try:
        cli(prog_name="heartloom")
    except Exception as error:
        from app.api.errors import Refusal
        from app.runtime.settings import StartError

        if not isinstance(error, StartError | Refusal):
            raise
        sys.exit(f"heartloom: {error}")
