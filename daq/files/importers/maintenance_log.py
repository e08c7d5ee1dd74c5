"""Imports a maintenance log."""

from daq.files.formats.maintenance_log import read_visits
from daq.files.formats.options import Choices
from daq.files.importers.request import Outcome
from daq.files.tables import Rejected, Table
from daq.store.maintenance import add_entry
from daq.store.site import Station


def import_log(station: Station, table: Table, choices: Choices, outcome: Outcome) -> None:
    for visit in read_visits(table, choices, outcome.warn):
        if isinstance(visit, Rejected):
            outcome.reject([visit])
            continue
        with station.database.write() as connection:
            _, new = add_entry(connection, station.site_id, station.place, visit, station.clock())
        outcome.count(1, new)
