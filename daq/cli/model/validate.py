"""`pvbed model validate`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.model import options as shared
from daq.cli.model.options import Scope
from daq.cli.model.output import print_frame, print_warnings
from daq.cli.model.stored import chosen_model
from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    OtherDatabase,
    SiteFolder,
    day_option,
)
from daq.cli.output import print_json, say
from daq.core.fileio import file_name, write_whole


def validate(
    folder: SiteFolder = HERE,
    module: shared.Module = None,
    location: shared.Location = None,
    database: OtherDatabase = None,
    first: First = None,
    last: Last = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND|NUMBER|FILE", help="Test this model instead of new fits; may be repeated."
        ),
    ] = None,
    irradiance: shared.IrradianceSource = None,
    diffuse: shared.DiffuseSource = shared.Diffuse.MEASURED,
    temperature: shared.TemperatureSource = None,
    snow_day: Annotated[
        list[date] | None, day_option("--snow-day", "Leave this day out; may be repeated.")
    ] = None,
    shade: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM,TO,ELEVATION",
            help="Leave out the sun below this elevation between these azimuths; may be repeated.",
        ),
    ] = None,
    three_sigma: Annotated[
        bool, typer.Option("--three-sigma", help="Leave out hours beyond 3 standard deviations.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html", help="The report.", show_default="SITE/reports/models/MODULE.html"
        ),
    ] = None,
    facts: shared.Facts = None,
    json: Json = False,
) -> None:
    """Set the models side by side on days left out of their fit, and write an HTML report."""
    scope = Scope(folder, database, location, first, last)
    import models
    from daq.cli.model.selection import explained, facts_of, subject_of
    from models.report import validation_report

    with explained():
        patches = [models.Shade(*shared.numbers("--shade", text, 3)) for text in shade or ()]
        subject = subject_of(scope, module)
        result = models.validate(
            subject.released(models.read_curves),
            subject.read(models.read_power),
            subject.deployment(facts_of(facts)),
            models=dict(chosen_model(choice, subject) for choice in model or ()),
            snow_days=snow_day or (),
            shade=patches,
            three_sigma=three_sigma,
            **shared.chosen(irradiance=irradiance, diffuse=diffuse, temperature=temperature),
        )
    out = out or folder / "reports" / "models" / f"{file_name(subject.module)}.html"
    write_whole(out, validation_report(result).encode())
    if json:
        print_json(result.to_dict() | {"report": out})
        return
    say(
        f"{subject.module}, {result.period[0]} to {result.period[1]}: {result.split} "
        f"({len(result.test_days)} days), with {result.inputs}.\n"
    )
    print_frame(
        result.summary,
        {"model": "Model", "measured:,.0f": "Measured (Wh)", "modelled:,.0f": "Modelled (Wh)"}
        | {"difference:+.2f": "Total (%)", "daily_mean:+.2f": "Daily (%)", "daily_std:.2f": "SD"}
        | {"hourly_mean:+.2f": "Hourly (%)", "hourly_std:.2f": "SD"},
    )
    print_frame(
        result.screens,
        {"screen": "Screen", "failed:,": "Hours left out", "not_evaluated:,": "Not evaluated"},
    )
    print_warnings(result.warnings)
    say(f"The report is in {out}.")
