"""Imports a maintenance log."""

from daq.files.formats.maintenance_log import read_visits
from daq.files.formats.options import ReadOptions
from daq.files.importers.request import ImportResult
from daq.files.tables import Rejected, TableFile
from daq.store.maintenance import add_entry
from daq.store.site import Site


def import_log(
    site: Site, table: TableFile, read_options: ReadOptions, outcome: ImportResult
) -> None:
    for visit in read_visits(table, read_options, outcome.warn):
        if isinstance(visit, Rejected):
            outcome.reject([visit])
            continue
        with site.database.write() as connection:
            _, new = add_entry(connection, site.site_id, site.location, visit, site.clock())
        outcome.count(1, new)
