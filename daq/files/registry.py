"""Lists the file formats, in the order in which `inspect`, `import` and `model --file` try them.

To add a layout, write the functions that a `FileFormat` names, and add it to `FORMATS`, above any
more general format that would also match its files.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from daq.core.errors import PvbedError
from daq.files.formats.curve import is_curve
from daq.files.formats.maintenance_log import is_log
from daq.files.formats.nrel_reader import is_nrel
from daq.files.formats.options import InputFile, ReadOptions
from daq.files.formats.typical_year import is_typical_year, read_typical_year
from daq.files.importers.curves import import_curve, import_nrel
from daq.files.importers.maintenance_log import import_log
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.importers.weather import import_weather, refuse_tidy_export
from daq.files.inspection import (
    Inspection,
    InspectRequest,
    inspect_curve,
    inspect_log,
    inspect_nrel,
    inspect_weather,
)
from daq.files.tables.types import Progress, Warn
from daq.store.site import Site

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FileFormat:
    """Describes one layout of file. A command skips a format that has no function for it."""

    kind: str  # as `--json` reports it
    description: str  # completes "The file is read as ..."
    matches: Callable[[InputFile], bool]
    inspect: Callable[[InputFile, InspectRequest], Inspection] | None = None
    store: Callable[[Site, InputFile, ImportRequest, ImportResult], None] | None = None
    flags: tuple[str, ...] = ()  # the fields of the two requests that apply to it
    is_table: bool = True  # it is read through `InputFile.table`
    # For the models: intervals stamped at their ends, and the location.
    read_weather: "Callable[[InputFile, Warn], tuple[pd.DataFrame, dict[str, float]]] | None" = None


# fmt: off
FORMATS = (
    FileFormat("typical_year", "a TMY3 or EPW file", is_typical_year,
               is_table=False, read_weather=read_typical_year),
    FileFormat("nrel", "an NREL file", is_nrel, inspect_nrel, import_nrel,
               ("compare", "location"), is_table=False),
    FileFormat("curve", "an I-V curve", is_curve, inspect_curve, import_curve,
               ("plot", "module", "at", "poa", "temp_module")),
    FileFormat("maintenance", "a maintenance log", is_log, inspect_log, import_log),
    FileFormat("weather", "a weather table", lambda _: True, inspect_weather, import_weather,
               ("logger", "rain_counter")),
)
# fmt: on


def inspect_file(
    path: Path,
    read_options: ReadOptions,
    request: InspectRequest,
    progress: Progress | None = None,
) -> tuple[str, Inspection]:
    """Return the kind of file that `import_file` would take it for, and what it holds."""
    file = InputFile(path, read_options, progress)
    form, inspect = next((f, f.inspect) for f in FORMATS if f.inspect and f.matches(file))
    if request.compare and "compare" not in form.flags:
        raise PvbedError(f"{path} is not an NREL file, so it has no published values to compare.")
    if request.plot and "plot" not in form.flags:
        raise PvbedError(
            f"{path} is not read as one I-V curve, so it cannot be plotted. If it is one, give "
            "--column voltage=NAME and --column current=NAME."
        )
    return form.kind, inspect(file, request)


def import_file(
    site: Site,
    path: Path,
    request: ImportRequest,
    result: ImportResult,
    progress: Progress | None = None,
) -> None:
    """Store a file's rows. `result` is filled in meanwhile, so it is right after an error too."""
    file = InputFile(path, request.read_options, progress)
    form, store = next((f, f.store) for f in FORMATS if f.store and f.matches(file))
    if form.is_table:
        refuse_tidy_export(file.table)
    result.kind = form.kind
    request.check_flags(path, form.description, form.flags)
    store(site, file, request, result)
