"""`pvbed inspect`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.file_options import naming_doubts, progress_of, with_file_options
from daq.cli.options import Json, Plot
from daq.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from daq.files.formats.options import ReadOptions
    from daq.files.inspection import Inspection

_UNITS = {"i_sc": "A", "v_oc": "V", "i_mp": "A", "v_mp": "V", "p_mp": "W", "ff": ""}
_SHOWN_COLUMNS = 60


@with_file_options(zoned=False)
def inspect(
    read_options: "ReadOptions",
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Of any kind that `import` takes.", show_default=False),
    ],
    plot: Plot = None,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Fit an NREL file's curves, and compare with its values."),
    ] = False,
    json: Json = False,
) -> None:
    """Say what a file holds and what is wrong with it. Needs no site, and stores nothing."""
    from daq.files.inspection import inspect_file

    with naming_doubts(), progress_of(file) as progress:
        found = inspect_file(file, read_options, progress, compare=compare, plot=plot)
    if json:
        parts = asdict(found)
        print_json(parts.pop("summary") | {name: part for name, part in parts.items() if part})
    else:
        _print(found)


def _print(found: "Inspection") -> None:
    from daq.iv import PROBLEMS

    summary = found.summary
    say(f"Format:   {summary.format}, read as {found.kind}")
    rejected = f", and {summary.rejected:,} rejected" if summary.rejected else ""
    say(f"Rows:     {summary.rows:,}{rejected}")
    if summary.first:
        say(f"First:    {summary.first}\nLast:     {summary.last}")
    for at in found.headers:
        say(
            f"Module:   {at.module!r} in {at.site!r} ({at.latitude:g}, {at.longitude:g}), "
            f"tilt {at.tilt:g}, azimuth {at.azimuth:g}"
        )
    if summary.format != "nrel":
        names = ", ".join(map(repr, summary.columns[:_SHOWN_COLUMNS]))
        more = ", ..." if len(summary.columns) > _SHOWN_COLUMNS else ""
        say(f"Columns:  {len(summary.columns):,}: {names}{more}")
    if found.curve:
        say()
        rows = [(name, getattr(found.curve, name), unit) for name, unit in _UNITS.items()]
        print_table(["Parameter", ">Value", "Unit"], rows)
        for problem in found.curve.problems:
            warn(f"{problem}: {PROBLEMS[problem]}")
    if found.comparison:
        say("\nOur fits against the published values:")
        print_table(
            ["Parameter", ">Compared", ">Within 1 %", ">Median %", ">Largest %", ">At line"],
            [(name, *vars(row).values()) for name, row in found.comparison.items()],
        )
    for warning in summary.warnings:
        warn(f"Warning: {warning}")
