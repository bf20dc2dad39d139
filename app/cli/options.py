"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DATA_DIR = Path("heartloom-data")

DataDir = Annotated[
    Path, typer.Option(envvar="HEARTLOOM_DATA_DIR", help="Where the embedded database lives.")
]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]


def holds_data(data_dir: Path) -> bool:
    """Whether a command would open a database that exists, and not make one."""
    from app.runtime.settings import StartError, settings

    try:
        return bool(settings().database_url) or (data_dir / "postgres").is_dir()
    except OSError as error:
        raise StartError(f"cannot use {data_dir} for data: {error.strerror}") from None


def require_data(data_dir: Path) -> None:
    from app.runtime.settings import StartError

    if not holds_data(data_dir):
        raise StartError(f"there is no data in {data_dir}; name its folder with --data-dir")
