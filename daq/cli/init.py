"""Defines `pvbed init`, which writes a new site's settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import number_option
from daq.cli.output import say, warn
from daq.config.loader import SETTINGS_FILE
from daq.config.template import render
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.core.location import Location
from daq.demo.cocoa import COCOA_LOCATION, simulated_settings
from daq.ops.site import parse_settings


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new site's folder.")],
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Wire it to `pvbed simulate`, with eleven modules.")
    ] = False,
    latitude: Annotated[float | None, number_option("DEGREES", "North.", min=-90, max=90)] = None,
    longitude: Annotated[float | None, number_option("DEGREES", "East.", min=-180, max=180)] = None,
    elevation: Annotated[
        float | None, number_option("M", "Above sea level.", min=-500, max=9000)
    ] = None,
    utc_offset: Annotated[
        float | None,
        number_option("HOURS", "Of standard time.", min=-12, max=14, show_default="by longitude"),
    ] = None,
    sweep_every: Annotated[str, typer.Option(metavar="DURATION", help="From 2s to 1h.")] = "5min",
) -> None:
    """Write a commented site.toml, and mark in it what is not known to be this site's."""
    path = folder / SETTINGS_FILE
    if path.exists():
        raise PvbedError(f"{path} exists already. Edit it, or choose another folder.")
    given = {"latitude": latitude, "longitude": longitude, "elevation": elevation}
    given |= {"utc_offset": utc_offset}
    known = {key: value for key, value in given.items() if value is not None}
    location, unsure = _location(folder, known, simulated)
    if simulated:
        text = simulated_settings(location, sweep_every, unsure=unsure)
    else:
        text = render(location, sweep_every, unsure=unsure, has_nrel_specs=False)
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
        say(f"Wrote {path}. Fill in your instruments and modules, and look at these:")
        for key, remark in unsure.items():
            say(f"  site.{key}: {remark}")
        say("Then:")
        say(f"  pvbed check --site {folder}\n  pvbed run --site {folder}")


def _location(
    folder: Path, known: Mapping[str, float], simulated: bool
) -> tuple[Location, dict[str, str]]:
    """Return the location, and a remark on each of its keys that is not known to be the site's."""
    if simulated and known.keys() <= {"utc_offset"}:
        return COCOA_LOCATION.model_copy(update=known), {}
    values: dict[str, object] = {"name": folder.resolve().name.strip()[:80] or "Site", "state": ""}
    keys = "latitude", "longitude", "elevation", "utc_offset", "tilt", "azimuth"
    unsure = dict.fromkeys(keys, "CHANGE THIS: it is that of Cocoa, Florida")
    if (latitude := known.get("latitude")) is not None:
        values |= {"tilt": float(round(abs(latitude))), "azimuth": 180.0 if latitude >= 0 else 0.0}
        unsure |= dict.fromkeys(("tilt", "azimuth"), "CHECK THIS: guessed from the latitude")
    if (longitude := known.get("longitude")) is not None:
        values["utc_offset"] = round(longitude / 15)
        unsure["utc_offset"] = "CHECK THIS: guessed from the longitude"
    if latitude is not None or longitude is not None:
        values["elevation"] = 0.0
        unsure["elevation"] = "FILL THIS IN: until then sea level is assumed"
    location = COCOA_LOCATION.model_copy(update=values | dict(known))
    return location, {key: remark for key, remark in unsure.items() if key not in known}
