"""`heartloom backup` and `heartloom restore`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.options import DATA_DIR, DataDir, require_data

_File = Annotated[Path, typer.Argument(metavar="FILE")]


def backup(file: _File, data_dir: DataDir = DATA_DIR) -> None:
    """Write everything stored to one file. The platform may keep running."""
    from rich.console import Console

    from app.operations import backup
    from app.runtime import launcher

    require_data(data_dir)
    with launcher.connected(data_dir, broker_too=False), Console(stderr=True).status("") as status:
        backup.write(file, lambda table: status.update(f"Saving {table}"))
    print(f"Wrote {file}. It holds patients' data and is not encrypted.")


def restore(
    file: _File,
    data_dir: DataDir = DATA_DIR,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the patients and users that are there.")
    ] = False,
) -> None:
    """Load a backup into an empty database. The platform must be stopped."""
    from rich.console import Console

    from app.operations import backup
    from app.runtime import launcher

    with (
        launcher.connected(data_dir, share=False, broker_too=False),
        Console(stderr=True).status("") as status,
    ):
        backup.restore(file, lambda table: status.update(f"Loading {table}"), replace=replace)
    print(f"Restored {file}.")
