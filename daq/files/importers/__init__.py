"""Brings users' files into a site's database. An import is safe to repeat or to interrupt."""

from pathlib import Path

from daq.core.errors import PvbedError
from daq.files.formats.curve import holds_curve
from daq.files.formats.maintenance_log import holds_visits
from daq.files.formats.nrel_reader import is_nrel
from daq.files.importers.curves import import_curve, import_nrel
from daq.files.importers.maintenance_log import import_log
from daq.files.importers.request import Outcome, Request
from daq.files.importers.weather import import_weather
from daq.files.tables import Rejected, Table, open_table
from daq.files.tables.types import Progress
from daq.store.site import Station

__all__ = ["Outcome", "Request", "import_file"]


def import_file(
    station: Station,
    path: Path,
    request: Request,
    outcome: Outcome,
    progress: Progress | None = None,
) -> None:
    """`outcome` is filled in as rows are stored, so it is right after an error too."""
    choices = request.choices
    if is_nrel(path, choices.options):
        outcome.kind = "nrel"
        request.allow(path, "an NREL file", "location")
        import_nrel(station, path, request, outcome, progress)
        return
    table = open_table(path, choices.options)
    _check_tidy_export(table)
    if holds_curve(table, choices):
        outcome.kind = "curve"
        request.allow(path, "an I-V curve", "module", "at", "poa", "temp_module")
        import_curve(station, table, request, outcome)
    elif holds_visits(table, choices):
        outcome.kind = "maintenance"
        request.allow(path, "a maintenance log")
        import_log(station, table, choices, outcome)
    else:
        outcome.kind = "weather"
        request.allow(path, "a weather table", "logger", "rain_counter")
        import_weather(station, table, request, outcome, progress)


def _check_tidy_export(table: Table) -> None:
    """Our own tables would be misread as one site's weather."""
    columns = {column.name: column for column in table.header.columns}
    if "site" not in columns:
        return
    if columns.keys() & {"deployment_id", "curve_id"}:
        raise PvbedError(
            f"{table.path} is a tidy export, which is for analysis. To carry curves to another "
            "database, export them with --format nrel."
        )
    place = columns["site"].index
    names = (row.cells[place].strip() for row in table.rows() if not isinstance(row, Rejected))
    first = next(filter(None, names), "")
    if any(name not in (first, "") for name in names):
        raise PvbedError(
            f"{table.path} names several sites in its column 'site'. Give each site a file of "
            "its own, as `pvbed export --location` does."
        )
