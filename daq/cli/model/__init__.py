"""Defines `pvbed model`.

Each command imports its operation when it runs, so that help need not wait for pandas and scipy.
"""

import typer

from daq.cli.model import change, energy, fit, listing, predict, rate, validate

app = typer.Typer(no_args_is_help=True, help="Fit, validate and use performance models.")
app.command()(fit.fit)
app.command("list")(listing.list_models)
app.command()(predict.predict)
app.command()(validate.validate)
app.command()(rate.rate)
app.command()(energy.energy)
app.command()(change.change)
