"""Imports users' files into a site, and records each import."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from daq.core.decoding import open_binary
from daq.core.errors import PvbedError
from daq.core.validation import check_name, check_note
from daq.files.export.manifest import is_manifest
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.registry import import_file
from daq.files.tables.types import Progress
from daq.ops.settings import login_name
from daq.store.errors import DatabaseError
from daq.store.imports import ImportRecord, add_import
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
    by: str | None = None,
    reason: str = "",
    monitor: Callable[[Path], AbstractContextManager[Progress | None]],
    report: Callable[[ImportedFile], None],
) -> tuple[list[ImportedFile], list[date]]:
    """Import each file, and return the results and the days that now wait to be judged.

    One file's error does not stop the others. Each is read within `monitor(path)`, which may yield
    a progress callback and may reword an error. `report` is called as soon as a file is done.
    `by` is the login name if not given.
    """
    by = login_name() if by is None else by
    check_name("by", by)
    check_note("reason", reason)
    modules = (site.edited or site.settings).modules
    if request.module and request.module not in modules:
        known = ", ".join(modules)
        raise PvbedError(
            f"site.toml has no module {request.module}. Add it, or name one of: {known}."
        )
    files = []
    # A program may pass every file of an export's folder.
    for path in (path for path in paths if not is_manifest(path)):
        result, error = ImportResult(), None
        try:
            with monitor(path) as progress:
                _import_and_record(site, path, request, result, progress, by, reason)
        except PvbedError as failure:
            error = str(failure) if str(path) in str(failure) else f"{path}: {failure}"
        if not error and result.rejected and not result.added + result.present:
            error = f"{path}: every row is rejected."
        files.append(ImportedFile(path, result, error))
        report(files[-1])
    return files, days_waiting(site.database, Selection(), site.clock())


def _import_and_record(
    site: Site,
    path: Path,
    request: ImportRequest,
    result: ImportResult,
    progress: Progress | None,
    by: str,
    reason: str,
) -> None:
    """Import a file, and record that if it has changed anything, however it ends."""
    sha256, finished = _sha256(path), False
    try:
        import_file(site, path, request, result, progress)
        finished = True
    finally:
        if result.kind and (result.added or result.remapped):
            record = ImportRecord(
                file_name=path.name.encode(errors="replace").decode(),  # it may not be UTF-8
                sha256=sha256,
                kind=result.kind,
                module=result.module,
                rows_added=result.added,
                remapped=result.remapped,
                finished=finished,
                start_time=result.start_time,
                end_time=result.end_time,
                entered_by=by,
                reason=reason,
            )
            _record(site, record)


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with open_binary(path) as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _record(site: Site, record: ImportRecord) -> None:
    try:
        with site.database.write() as connection:
            add_import(connection, site.site_id, record, site.clock())
    except DatabaseError as error:
        extent = "its rows" if record.finished else "some of its rows"
        raise PvbedError(
            f"{extent} are stored, but the history lacks the import. {error}"
        ) from error
