"""Imports users' files into a site."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from daq.core.errors import PvbedError
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.registry import import_file
from daq.files.tables.types import Progress
from daq.store.queries.export import Selection, days_waiting
from daq.store.site import Site


@dataclass(frozen=True)
class ImportedFile:
    """Holds what was stored from one file, and the error that stopped it, if any."""

    path: Path
    result: ImportResult
    error: str | None


def import_files(
    site: Site,
    paths: Sequence[Path],
    request: ImportRequest,
    *,
    monitor: Callable[[Path], AbstractContextManager[Progress | None]],
    report: Callable[[ImportedFile], None],
) -> tuple[list[ImportedFile], list[date]]:
    """Import each file, and return the results and the days that now wait to be judged.

    One file's error does not stop the others. Each is read within `monitor(path)`, which may yield
    a progress callback and may reword an error. `report` is called as soon as a file is done.
    """
    modules = (site.edited or site.settings).modules
    if request.module and request.module not in modules:
        known = ", ".join(modules)
        raise PvbedError(
            f"site.toml has no module {request.module}. Add it, or name one of: {known}."
        )
    files = []
    for path in paths:
        result, error = ImportResult(), None
        try:
            with monitor(path) as progress:
                import_file(site, path, request, result, progress)
        except PvbedError as failure:
            error = str(failure) if str(path) in str(failure) else f"{path}: {failure}"
        if not error and result.rejected and not result.added + result.present:
            error = f"{path}: every row is rejected."
        files.append(ImportedFile(path, result, error))
        report(files[-1])
    return files, days_waiting(site.database, Selection(), site.clock())
