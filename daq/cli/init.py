"""Defines `pvbed init`, which writes a new site's settings."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import number_option
from daq.cli.output import say, warn
from daq.config.loader import SETTINGS_FILE
from daq.config.template import render
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.demo.cocoa import COCOA_LOCATION, simulated_settings
from daq.ops.site import parse_settings


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new site's folder.")],
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Wire it to `pvbed simulate`, with eleven modules.")
    ] = False,
    latitude: Annotated[float | None, number_option("DEGREES", "North.", min=-90, max=90)] = None,
    longitude: Annotated[float | None, number_option("DEGREES", "East.", min=-180, max=180)] = None,
    utc_offset: Annotated[
        float | None,
        number_option("HOURS", "Of standard time.", min=-12, max=14, show_default="by longitude"),
    ] = None,
    sweep_every: Annotated[str, typer.Option(metavar="DURATION", help="From 2s to 1h.")] = "5min",
) -> None:
    """Write a commented site.toml. What is not given is as at NREL's test bed in Cocoa."""
    path = folder / SETTINGS_FILE
    if path.exists():
        raise PvbedError(f"{path} exists already. Edit it, or choose another folder.")
    overrides: dict[str, object] = {}
    if not simulated or latitude is not None or longitude is not None:
        overrides |= {"name": folder.resolve().name.strip()[:80] or "Site", "state": ""}
    if latitude is not None:
        facing = 180.0 if latitude >= 0 else 0.0
        overrides |= {"latitude": latitude, "tilt": float(round(abs(latitude))), "azimuth": facing}
    if longitude is not None:
        overrides |= {"longitude": longitude, "utc_offset": round(longitude / 15)}
    if utc_offset is not None:
        overrides["utc_offset"] = utc_offset
    location = COCOA_LOCATION.model_copy(update=overrides)
    text = (simulated_settings if simulated else render)(location, sweep_every)
    try:
        parse_settings(text)
    except PvbedError as error:
        raise typer.BadParameter(str(error)) from error
    write_whole(path, text.encode())
    if location.zone_warning:
        warn(location.zone_warning)
    if simulated:
        say(f"Wrote {path}. Now, in two terminals:")
        say(f"  pvbed simulate --site {folder}\n  pvbed run --site {folder}")
    else:
        say(f"Wrote {path}. Check its location, fill in your instruments and modules, then:")
        say(f"  pvbed check --site {folder}\n  pvbed run --site {folder}")
