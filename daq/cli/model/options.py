"""Options that the model commands share."""

import math
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.options import check_period

if TYPE_CHECKING:
    from daq.files.formats.options import ReadOptions


@dataclass(frozen=True)
class Scope:
    """Where a command finds its modules, and the days that it reads."""

    folder: Path
    database: str | None  # in place of the folder's
    location: str | None
    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        check_period(self.first, self.last)


class ModelKind(StrEnum):
    SAPM = "sapm"
    NREL = "nrel"
    ADR = "adr"


class Stamps(StrEnum):
    END = "end"
    START = "start"
    INSTANT = "instant"


class Irradiance(StrEnum):
    MEASURED = "measured"
    PEREZ = "perez"
    HDKR = "hdkr"


class Diffuse(StrEnum):
    MEASURED = "measured"
    DIFFERENCE = "difference"


class Temperature(StrEnum):
    MEASURED = "measured"
    MODELLED = "modelled"


def chosen(**read_options: StrEnum | None) -> dict[str, Any]:
    """As keywords for the library, without those that were not given."""
    return {name: choice.value for name, choice in read_options.items() if choice}


def reading(read_options: "ReadOptions", *names: str, **columns: str) -> "ReadOptions":
    """For a command that reads these quantities, some by default from other `columns`."""
    known = (*names, *columns)
    if unknown := [
        name for name in (*read_options.columns, *read_options.units) if name not in known
    ]:
        raise typer.BadParameter(f"{unknown[0]} is not one of {', '.join(known)}.")
    return replace(read_options, columns={**columns, **read_options.columns})


def numbers(flag: str, text: str, count: int) -> tuple[Any, ...]:
    try:
        values = tuple(map(float, text.split(",")))
    except ValueError:
        values = ()
    if len(values) != count or not all(map(math.isfinite, values)):
        wanted = "a number" if count == 1 else f"{count} numbers with commas between them"
        raise typer.BadParameter(f"Give {wanted}, not {text}.", param_hint=flag)
    return values


Module = Annotated[str | None, typer.Option(metavar="NAME", help="The site's module.")]
Location = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Another site in the database, as from an import."),
]
Facts = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=NUMBER",
        help="A fact of the module or place, such as tilt=30; may be repeated.",
    ),
]
File = Annotated[
    Path | None,
    typer.Option("--file", metavar="FILE", help="Use this file, not the site's data."),
]
Stamped = Annotated[Stamps, typer.Option(help="Where in its interval a file's row is stamped.")]
IrradianceSource = Annotated[
    Irradiance | None,
    typer.Option(help="In the plane, or from horizontal.", show_default="measured, else perez"),
]
DiffuseSource = Annotated[Diffuse, typer.Option(help="For perez and hdkr.")]
TemperatureSource = Annotated[
    Temperature | None, typer.Option(help="Of the module.", show_default="measured, else modelled")
]
Spectra = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Measured spectra for nrel: a time, and W/m2/nm by nm."),
]
