"""`pvbed model list`."""

from typing import Any

from daq.cli.model.options import Location, Scope
from daq.cli.model.output import shown
from daq.cli.options import HERE, Json, Modules, OtherDatabase, SiteFolder
from daq.cli.output import print_json, print_table, say


def list_models(
    folder: SiteFolder = HERE,
    module: Modules = None,
    location: Location = None,
    database: OtherDatabase = None,
    json: Json = False,
) -> None:
    """List the stored models."""
    import models
    from daq.cli.model.selection import explained, subjects_of

    with explained():
        listed: list[dict[str, Any]] = [
            {"number": row.model_id, "module": row.module, "kind": row.kind}
            | {"period": model.period, "fitted_at": row.fitted_at, "points": model.points}
            | {"p_mp": float(model.evaluate(1000, 25)["p_mp"].iloc[0]), "rmse": model.rmse["p_mp"]}
            for subject in subjects_of(Scope(folder, database, location), module)
            for row in models.read_models(
                subject.database, subject.module, site=subject.site
            ).itertuples()
            for model in [models.load_model(row.content)]
        ]
    if json:
        print_json({"models": listed})
    elif not listed:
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
                    *(row["number"], row["module"], row["kind"]),
                    " to ".join(map(str, row["period"] or ["a matrix"])),
                    *(row["fitted_at"], row["points"], row["p_mp"], shown(row["rmse"], ".2f")),
                )
                for row in listed
            ],
        )
