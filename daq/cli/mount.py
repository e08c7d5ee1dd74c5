"""Defines `pvbed mount`, and what `unmount` and `swap` have in common with it."""

from typing import Annotated

import typer

from daq.cli.live_options import By, Reason
from daq.cli.options import HERE, Json, SiteFolder, number_option
from daq.cli.output import print_json, say, warn
from daq.cli.reprocess import judge_again, judged_again, naming_flags
from daq.cli.times import parse_time_on
from daq.ops.mounting import MountingChange, mount_module
from daq.ops.settings import login_name
from daq.ops.site import open_site
from daq.process.changes import Changes
from daq.report.as_data import changes_as_data
from daq.store.site import Site

At = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When it was done, if not now: 09:30, or a date and time."),
]


def mount(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A new module, or one that is down.")],
    folder: SiteFolder = HERE,
    channel: Annotated[
        int | None, typer.Option(metavar="N", help="A known module's old one if not given.")
    ] = None,
    tracer: Annotated[
        str | None, typer.Option(metavar="NAME", help="If there are several.")
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="MODULE", help="Take the ratings of this module.")
    ] = None,
    p_mp: Annotated[float | None, number_option("W", "Pmp at STC.")] = None,
    i_sc: Annotated[float | None, number_option("A", "Isc at STC.")] = None,
    v_oc: Annotated[float | None, number_option("V", "Voc at STC.")] = None,
    i_mp: Annotated[float | None, number_option("A", "Imp at STC.")] = None,
    v_mp: Annotated[float | None, number_option("V", "Vmp at STC.")] = None,
    alpha_sc: Annotated[float | None, number_option("%/C", "Isc's coefficient.")] = None,
    beta_oc: Annotated[float | None, number_option("%/C", "Voc's coefficient.")] = None,
    gamma_mp: Annotated[float | None, number_option("%/C", "Pmp's coefficient.")] = None,
    noct: Annotated[float | None, number_option("C", "Its NOCT.")] = None,
    area: Annotated[float | None, number_option("M2", "Its area.")] = None,
    cells_in_series: Annotated[int | None, typer.Option(metavar="N", help="A count.")] = None,
    technology: Annotated[str | None, typer.Option(metavar="TEXT", help="Such as CdTe.")] = None,
    serial_number: Annotated[
        str | None, typer.Option(metavar="TEXT", help="As on its label.")
    ] = None,
    tilt: Annotated[float | None, number_option("DEGREES", "If not the site's.")] = None,
    azimuth: Annotated[float | None, number_option("DEGREES", "If not the site's.")] = None,
    at: At = None,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Put a module on a channel: edit site.toml, apply it, and take a first sweep."""
    keys: dict[str, object] = {"p_mp": p_mp, "i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp, "v_mp": v_mp}
    keys |= {"alpha_sc": alpha_sc, "beta_oc": beta_oc, "gamma_mp": gamma_mp, "noct": noct}
    keys |= {"area": area, "cells_in_series": cells_in_series, "technology": technology}
    keys |= {"serial_number": serial_number, "tilt": tilt, "azimuth": azimuth}
    flags = {key: f"--{key.replace('_', '-')}" for key in keys} | {"name": "NAME"}
    with open_site(folder, mention_edit=False) as site, naming_flags(flags):
        who, time = login_name() if by is None else by, parse_at(at, site)
        change = mount_module(
            site, name, channel, who, reason, tracer=tracer, like=like, keys=keys, at=time
        )
        finish(site, change, json)


def parse_at(text: str | None, site: Site) -> float | None:
    """Return the time that --at gives. A time of day alone is today's."""
    return None if text is None else parse_time_on(site.today(), text, "--at", site.location)


def finish(site: Site, change: MountingChange, json: bool) -> None:
    """Print a change with its first sweeps, and judge again the days that it reaches."""
    if not json:
        say(change.message)
        for sweep in change.sweeps:
            say(sweep.message)
    for warning in change.warnings:
        warn(warning)
    changes = judge_again(site, change.days[0], change.days[-1]) if change.days else Changes()
    if json:
        summary = {"message": change.message, "changes": change.lines, "days": change.days}
        others = ("time", "percent_of_rated", "problem", "message")  # as `pvbed sweep` has them
        sweeps = [s.parameters | {key: getattr(s, key) for key in others} for s in change.sweeps]
        first = {"warnings": change.warnings, "sweeps": sweeps}
        print_json(summary | first | changes_as_data(changes))
    elif changes.days:
        say(judged_again(changes).strip())
