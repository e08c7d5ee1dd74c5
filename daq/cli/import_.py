"""`pvbed import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.file_options import naming_doubts, progress_of, with_file_options
from daq.cli.options import HERE, Json, SiteFolder, number_option
from daq.cli.output import print_json, print_table, say, warn
from daq.core.errors import PvbedError

if TYPE_CHECKING:
    from daq.files.formats.options import ReadOptions
    from daq.files.importers import ImportRequest, ImportResult
    from daq.store.site import Site

_SHOWN = 20  # rejected rows of a file; --json has more


def _parse_name(text: str) -> str:
    if not (0 < len(text.strip()) <= 80 and text.isprintable()):
        raise typer.BadParameter("A name is 1 to 80 printable characters.")
    return text.strip()


def _name_option(help: str) -> Any:
    return typer.Option(metavar="NAME", parser=_parse_name, help=help)


@with_file_options()
def import_(
    read_options: "ReadOptions",
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Each is told by its content.", show_default=False),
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
    json: Json = False,
) -> None:
    """Store NREL files, logger files, weather tables, I-V curves and maintenance logs."""
    if at and len(files) > 1:
        raise typer.BadParameter("--at is the time of one curve. Import the files one by one.")
    from daq.cli.times import parse_stamp
    from daq.files.export import Selection, days_waiting
    from daq.files.importers import ImportRequest
    from daq.ops.site import open_site

    request = ImportRequest(
        read_options=read_options,
        location=location,
        logger=logger,
        rain_counter=rain_counter or None,
        module=module,
        at=None if at is None else parse_stamp(at, "--at", date_will_do=False),
        poa=poa,
        temp_module=temp_module,
    )
    with open_site(folder) as site:
        if module and module not in site.settings.modules:
            known = ", ".join(site.settings.modules)
            raise PvbedError(f"site.toml has no module {module}. Add it, or name one of: {known}.")
        results = [(path, *_import(site, path, request)) for path in files]
        waiting = days_waiting(site.database, Selection(), site.clock())

    if json:
        reports = [
            {"path": path, **vars(outcome), "error": error}
            | {"rejections": [row._asdict() for row in outcome.rejections]}
            for path, outcome, error in results
        ]
        print_json({"files": reports, "days_waiting": waiting})
    else:
        rows = [
            (path, o.kind, o.added, o.present, o.rejected, "failed" if error else "")
            for path, o, error in results
        ]
        print_table(["File", "Read as", ">Added", ">Already present", ">Rejected", ""], rows)
        if waiting:
            say(
                f"Days waiting to be judged: {len(waiting):,}, from {waiting[0]}. "
                f"Run `pvbed qa --site {folder}`, or leave them to a running `pvbed run`."
            )
    if any(error for _, _, error in results):
        raise typer.Exit(1)


def _import(
    site: "Site", path: Path, request: "ImportRequest"
) -> tuple["ImportResult", str | None]:
    """One file's error does not keep the others from being imported."""
    from daq.files.importers import ImportResult, import_file

    outcome, error = ImportResult(), None
    try:
        with naming_doubts(), progress_of(path) as progress:
            import_file(site, path, request, outcome, progress)
    except PvbedError as failure:
        error = str(failure) if str(path) in str(failure) else f"{path}: {failure}"
    except KeyboardInterrupt:
        warn(f"Stopped in {path}. What was stored is whole; import it again to add the rest.")
        raise
    if not error and outcome.rejected and not outcome.added + outcome.present:
        error = f"{path}: every row is rejected."
    for warning in outcome.warnings:
        warn(f"{path}: {warning}.")
    for line, reason in outcome.rejections[:_SHOWN]:
        warn(f"{path}, line {line} is rejected: {reason.rstrip('.')}.")
    if outcome.rejected > _SHOWN:
        warn(f"{path}: {outcome.rejected - _SHOWN:,} more are rejected. --json lists more.")
    if error:
        warn(error)
    return outcome, error
