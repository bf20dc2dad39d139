"""The list of commands."""

import typer

from app.cli import accounts, analyze, serving, simulate

cli = typer.Typer(
    help="A self-hosted smart-clothing cloud. It is not a certified medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

cli.command(rich_help_panel="Running")(serving.demo)
cli.command(rich_help_panel="Running")(serving.serve)
cli.command(rich_help_panel="Running")(simulate.simulate)
cli.command(rich_help_panel="Running")(analyze.analyze)
cli.command(rich_help_panel="Administration")(accounts.create_admin)
cli.command(rich_help_panel="Administration")(accounts.reset_password)
cli.command("compile", hidden=True)(serving.compile_pipelines)
for _part in (serving.migrate, serving.gateway, serving.worker, serving.scheduler):
    cli.command(rich_help_panel="One part at a time, with outside servers")(_part)
