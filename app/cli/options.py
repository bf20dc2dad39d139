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
