"""Brings users' files into a site's database. An import is safe to repeat or to interrupt."""

from pathlib import Path

from daq.core.errors import PvbedError
from daq.files.formats.curve import holds_curve
from daq.files.formats.maintenance_log import holds_visits
from daq.files.formats.nrel_reader import is_nrel
from daq.files.importers.curves import import_curve, import_nrel
from daq.files.importers.maintenance_log import import_log
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.importers.weather import import_weather
from daq.files.tables import Rejected, TableFile, open_table
from daq.files.tables.types import Progress
from daq.store.site import Site

__all__ = ["ImportRequest", "ImportResult", "import_file"]


def import_file(
    site: Site,
    path: Path,
    request: ImportRequest,
    outcome: ImportResult,
    progress: Progress | None = None,
) -> None:
    """`outcome` is filled in as rows are stored, so it is right after an error too."""
    read_options = request.read_options
    if is_nrel(path, read_options.options):
        outcome.kind = "nrel"
        request.allow(path, "an NREL file", "location")
        import_nrel(site, path, request, outcome, progress)
        return
    table = open_table(path, read_options.options)
    _check_tidy_export(table)
    if holds_curve(table, read_options):
        outcome.kind = "curve"
        request.allow(path, "an I-V curve", "module", "at", "poa", "temp_module")
        import_curve(site, table, request, outcome)
    elif holds_visits(table, read_options):
        outcome.kind = "maintenance"
        request.allow(path, "a maintenance log")
        import_log(site, table, read_options, outcome)
    else:
        outcome.kind = "weather"
        request.allow(path, "a weather table", "logger", "rain_counter")
        import_weather(site, table, request, outcome, progress)


def _check_tidy_export(table: TableFile) -> None:
    """Our own tables would be misread as one site's weather."""
    columns = {column.name: column for column in table.header.columns}
    if "site" not in columns:
        return
    if columns.keys() & {"deployment_id", "curve_id"}:
        raise PvbedError(
            f"{table.path} is a tidy export, which is for analysis. To carry curves to another "
            "database, export them with --format nrel."
        )
    position = columns["site"].index
    names = (row.cells[position].strip() for row in table.rows() if not isinstance(row, Rejected))
    first = next(filter(None, names), "")
    if any(name not in (first, "") for name in names):
        raise PvbedError(
            f"{table.path} names several sites in its column 'site'. Give each site a file of "
            "its own, as `pvbed export --location` does."
        )
