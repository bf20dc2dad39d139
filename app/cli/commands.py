"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from app.cli import accounts, backups, serving
from app.cli.analyze import analyze
from app.cli.bridge import bridge
from app.cli.simulate import simulate
from app.cli.train_pvdf import train_pvdf

cli = typer.Typer(
    help="A self-hosted smart-clothing cloud. It is not a certified medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"heartloom {version('heartloom')}")
        raise typer.Exit


@cli.callback()
def _common_options(
    _version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    pass


_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Running": (serving.demo, serving.serve, bridge, simulate),
    "Files, with no server": (analyze, train_pvdf),
    "Administration": (
        accounts.create_admin,
        accounts.reset_password,
        backups.backup,
        backups.restore,
    ),
    "One part at a time, with outside servers": (
        serving.migrate,
        serving.gateway,
        serving.worker,
        serving.scheduler,
        serving.check,
    ),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        cli.command(rich_help_panel=_panel)(_command)
cli.command("compile", hidden=True)(serving.compile_pipelines)
