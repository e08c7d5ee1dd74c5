"""Gives an export its manifest."""

import logging
from dataclasses import replace
from datetime import date
from pathlib import Path

from daq.core.code_digest import code_version
from daq.core.location import local_time
from daq.files.export.manifest import (
    Manifest,
    computed_with,
    describe_files,
    manifest_path,
    write_manifest,
)
from daq.ops.export import ExportRequest, ExportResult, damage_in, export_data
from daq.process.recompute import site_states
from daq.store.database import Database
from daq.store.days import known_days
from daq.store.errors import DamagedError
from daq.store.queries.export import one_moment
from daq.store.site import Site

log = logging.getLogger(__name__)


def complete_history(site: Site) -> None:
    """Record what a site with data lacks of its settings, which a data set publishes."""
    with site.database.read() as connection:
        has_data = bool(known_days(connection, site.site_id))
    if has_data:
        site.history()


def export_with_manifest(
    database: Database, request: ExportRequest, out: Path, now: float
) -> ExportResult:
    """Write the requested files and, if there are any, their manifest.

    Damaged days are left out. Such an export cannot be made again, and gets no manifest.
    """
    if damage := damage_in(database, request.selection):
        left_out = {(finding.site, finding.day) for finding in damage if finding.day}
        request = replace(request, selection=replace(request.selection, left_out=left_out))
        return replace(_export_without_manifest(database, request, out), damage=damage)
    try:
        with one_moment(database) as snapshot:
            manifest = new_manifest(snapshot, request, now)
            result = export_data(snapshot, request, out)
    except DamagedError as error:  # a manifest also describes the days around the selected ones
        log.warning("The export gets no manifest. %s", error)
        return _export_without_manifest(database, request, out)
    if not result.files:
        return result
    manifest.files = describe_files(out, result.files)
    return replace(result, manifest=write_manifest(out, manifest))


def _export_without_manifest(database: Database, request: ExportRequest, out: Path) -> ExportResult:
    result = export_data(database, request, out)
    manifest_path(out, request.format.value).unlink(missing_ok=True)  # of the files it replaces
    return result


def new_manifest(database: Database, request: ExportRequest, now: float) -> Manifest:
    """Return the manifest of an export that is made now, without its files."""
    selection = request.selection
    with database.read() as connection:
        states = site_states(connection, selection)
    return Manifest(
        format=request.format.value,
        created=local_time(now // 1, 0),
        code_version=code_version(),
        computed_with=computed_with(),
        database=database.engine.name,
        modules=list(selection.modules),
        first=None if selection.first == date.min else selection.first,
        last=None if selection.last == date.max else selection.last,
        everything=request.everything,
        points="curve_points" in request.tables,
        files={},
        sites=states,
    )
