"""Defines `pvbed model list`."""

from daq.cli.model.options import SiteName, parse_scope
from daq.cli.model.output import format_value
from daq.cli.options import HERE, Json, Modules, OtherDatabase, SiteFolder
from daq.cli.output import print_json, print_table, say


def list_models(
    folder: SiteFolder = HERE,
    module: Modules = None,
    location: SiteName = None,
    database: OtherDatabase = None,
    json: Json = False,
) -> None:
    """List the stored models."""
    from daq.ops.modelling import stored

    summaries = stored.list_models(parse_scope(folder, database, location), module)
    if json:
        print_json({"models": summaries})
    elif not summaries:
        say("No model is stored yet. Fit one with `pvbed model fit`.")
    else:
        print_table(
            [
                ">Number",
                "Module",
                "Kind",
                "Data",
                "Fitted (UTC)",
                ">Points",
                ">Pmp at STC (W)",
                ">RMSE (%)",
            ],
            [
                (
                    model.number,
                    model.module,
                    model.kind,
                    " to ".join(map(str, model.period)) if model.period else "a matrix",
                    model.fitted_at,
                    model.points,
                    model.p_mp,
                    format_value(model.rmse, ".2f"),
                )
                for model in summaries
            ],
        )
