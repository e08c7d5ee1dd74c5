"""Defines `pvbed import`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from daq.cli.file_options import naming_file_flags, progress_of, with_file_options
from daq.cli.options import HERE, Json, SiteFolder, number_option
from daq.cli.output import print_json, print_table, say, warn
from daq.cli.reprocess import naming_flags
from daq.core.typed_times import parse_datetime
from daq.files.formats.options import ReadOptions
from daq.files.importers.request import ImportRequest
from daq.files.tables.types import Progress
from daq.ops.imports import ImportedFile, import_files
from daq.ops.site import open_site

_SHOWN = 20  # rejected rows of a file; --json has more


def _parse_name(text: str) -> str:
    if not (0 < len(text.strip()) <= 80 and text.isprintable()):
        raise typer.BadParameter("A name is 1 to 80 printable characters.")
    return text.strip()


def _name_option(help: str) -> Any:
    return typer.Option(metavar="NAME", parser=_parse_name, help=help)


@with_file_options()
def import_(
    read_options: ReadOptions,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Each one's format is detected.", show_default=False),
    ],
    folder: SiteFolder = HERE,
    location: Annotated[str | None, _name_option("NREL: the site, if not the header's.")] = None,
    logger: Annotated[str | None, _name_option("Weather: the logger that it is from.")] = None,
    rain_counter: Annotated[
        bool, typer.Option("--rain-counter", help="Weather: precipitation is a running total.")
    ] = False,
    module: Annotated[str | None, _name_option("Curve: its module in site.toml.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Curve: when, in the site's standard time.")
    ] = None,
    poa: Annotated[float | None, number_option("W/M2", "Curve: the irradiance.")] = None,
    temp_module: Annotated[
        float | None, number_option("C", "Curve: the module's temperature.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who imports; the login name if not given.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why.")] = "",
    json: Json = False,
) -> None:
    """Store NREL files, logger files, weather tables, I-V curves and maintenance logs."""
    if at and len(files) > 1:
        raise typer.BadParameter("--at is the time of one curve. Import the files one by one.")
    try:
        measured_at = None if at is None else parse_datetime(at, allow_date=False)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--at") from None
    request = ImportRequest(
        read_options=read_options,
        location=location,
        logger=logger,
        rain_counter=rain_counter or None,
        module=module,
        at=measured_at,
        poa=poa,
        temp_module=temp_module,
    )
    with open_site(folder) as site, naming_flags({}):
        imported, waiting = import_files(
            site, files, request, by=by, reason=reason, monitor=_monitor, report=_warn_of
        )

    if json:
        print_json({"files": list(map(_as_data, imported)), "days_waiting": waiting})
    else:
        rows = map(_table_row, imported)
        print_table(["File", "Read as", ">Added", ">Already present", ">Rejected", ""], rows)
        if waiting:
            say(
                f"Days waiting to be judged: {len(waiting):,}, from {waiting[0]}. "
                f"Run `pvbed qa --site {folder}`, or leave them to a running `pvbed run`."
            )
    if any(file.error for file in imported):
        raise typer.Exit(1)


@contextmanager
def _monitor(path: Path) -> Iterator[Progress | None]:
    try:
        with naming_file_flags(), progress_of(path) as progress:
            yield progress
    except KeyboardInterrupt:
        warn(f"Stopped in {path}. What was stored is whole; import it again to add the rest.")
        raise


def _warn_of(file: ImportedFile) -> None:
    path, result = file.path, file.result
    for warning in result.warnings:
        warn(f"{path}: {warning}.")
    for line, reason in result.rejections[:_SHOWN]:
        warn(f"{path}, line {line} is rejected: {reason.rstrip('.')}.")
    if result.rejected > _SHOWN:
        warn(f"{path}: {result.rejected - _SHOWN:,} more are rejected. --json lists more.")
    if file.error:
        warn(file.error)


def _as_data(file: ImportedFile) -> dict[str, object]:
    result = file.result
    return {
        "path": file.path,
        "kind": result.kind,
        "added": result.added,
        "present": result.present,
        "rejected": result.rejected,
        "rejections": [row._asdict() for row in result.rejections],
        "warnings": result.warnings,
        "error": file.error,
    }


def _table_row(file: ImportedFile) -> tuple[object, ...]:
    result, status = file.result, "failed" if file.error else ""
    return file.path, result.kind, result.added, result.present, result.rejected, status
