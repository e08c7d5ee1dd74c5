"""Defines `pvbed log` and its subcommands."""

import typer

from daq.cli.log import adding, listing

app = typer.Typer(no_args_is_help=True, help="Add to, correct and list the maintenance log.")
app.command()(adding.add)
app.command("list")(listing.list_week)
app.command()(adding.withdraw)
