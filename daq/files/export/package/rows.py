"""Writes a data set's CSV tables, one site after another."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from datetime import date
from itertools import islice
from pathlib import Path

from daq.core.location import local_time
from daq.core.quantities import UNITS
from daq.files.export.csv import format_batch
from daq.files.export.package import settings
from daq.files.export.package.gaps import SiteCoverage, read_coverage
from daq.files.export.package.tables import PACKAGE_TABLES
from daq.qa.definitions import DEFINITIONS
from daq.store.calibrations import list_calibrations
from daq.store.database import Connection, Database
from daq.store.exclusions import EVER, Signature, read_exclusions
from daq.store.queries.export import Selection, selected_sites
from daq.store.queries.export_metadata import module_rows, view_rows
from daq.store.queries.export_tables import LABELLED_POINTS, RowBatch, column_types, read_batches
from daq.store.rows import Row
from daq.store.settings_history import read_history

_ROWS_PER_BATCH = 5000
# The unit of the term of a sensor's budget that a certificate replaces, where it is not %.
_CERTIFICATE_UNITS = {"temp_module": "C", "temp_air": "C", "relative_humidity": "%RH"}


class PackageWriter:
    """Writes the tables into a folder, and keeps what the README says of them."""

    def __init__(self, folder: Path, *, everything: bool, points: bool) -> None:
        self.rows = Counter[Path]()
        self.coverage: list[SiteCoverage] = []
        self._folder, self._everything = folder, everything
        self._measured = {name: name for name in ("curves", "weather", "mpp_power", "maintenance")}
        self._measured |= {"curve_points": LABELLED_POINTS} if points else {}
        for name, table in PACKAGE_TABLES.items():
            if points or name != "curve_points":
                header = ",".join(column.name for column in table.columns)
                self._path(name).write_bytes(f"{header}\r\n".encode())
                self.rows[self._path(name)] = 0
        rules = sorted(DEFINITIONS.values(), key=lambda rule: (rule.sort_key, rule.name))
        described = (asdict(rule) | {"rule": rule.name} for rule in rules)
        self._add_rows("qa_rules", {"name": "", "utc_offset": 0}, described)

    def add_site(self, database: Database, selection: Selection, now: float) -> None:
        """Add the rows of a database that has just one site, with all the selected modules."""
        with database.read() as connection:
            (site,) = selected_sites(connection, selection)
            for table, source in self._measured.items():
                names = list(column_types(connection, source))
                for batch in read_batches(connection, source, selection, self._everything):
                    columns = dict(zip(names, batch.columns, strict=True))
                    wanted = [columns[column.name] for column in PACKAGE_TABLES[table].columns]
                    self._add(table, replace(batch, columns=wanted))
            every_module = module_rows(connection, site["id"])
            names = [row["name"] for row in every_module]
            others = set(names) - set(selection.modules or names)
            selected = [name for name in names if name not in others]
            coverage = read_coverage(connection, site, selected, selection, now)
            self.coverage.append(coverage)
            history, any_day = read_history(connection, site["id"]), Selection(selection.modules)
            for table, rows in {
                "modules": every_module,
                "indoor_measurements": view_rows(connection, "indoor_measurements", any_day),
                "deployments": _deployments(connection, selection),
                "instruments": settings.instrument_rows(history),
                "calibrations": _in_period(_calibrations(connection, site), site, selection),
                "exclusions": _in_period(_exclusions(connection, site), site, selection),
                "site_settings": settings.site_rows(history),
                "qa_limits": settings.limit_rows(history),
                "day_verdicts": view_rows(connection, "day_verdicts", selection),
                "day_counts": view_rows(connection, "day_counts", selection),
                "gaps": coverage.gaps,
            }.items():
                own = (row for row in rows if row.get("module", row.get("subject")) not in others)
                self._add_rows(table, site, own)

    def _path(self, table: str) -> Path:
        return self._folder / f"{table}.csv"

    def _add_rows(self, table: str, site: Row, rows: Iterable[Row]) -> None:
        labelled = ({"site": site["name"], **row} for row in rows)
        while batch := list(islice(labelled, _ROWS_PER_BATCH)):
            columns = [[row[c.name] for row in batch] for c in PACKAGE_TABLES[table].columns]
            self._add(table, RowBatch(site, None, columns))

    def _add(self, table: str, batch: RowBatch) -> None:
        types = (column.type for column in PACKAGE_TABLES[table].columns)
        with self._path(table).open("ab") as file:
            file.write(format_batch(batch, types).encode())
        self.rows[self._path(table)] += len(batch.columns[0])


def _deployments(connection: Connection, selection: Selection) -> Sequence[Row]:
    rows = view_rows(connection, "deployments", selection)
    return sorted(rows, key=lambda row: (row["module"], row["start_time"]))


def _calibrations(connection: Connection, site: Row) -> Iterator[Row]:
    for row in list_calibrations(connection, site["id"]):
        sensor = row.calibration.sensor
        units = {"shift_unit": UNITS[sensor]}
        units |= {"uncertainty_unit": _CERTIFICATE_UNITS.get(sensor, "%")}
        yield asdict(row.calibration) | {"number": row.number} | units | _undone(row.undone)


def _exclusions(connection: Connection, site: Row) -> Iterator[Row]:
    for one in read_exclusions(connection, site["id"]):
        start = {"start_time": one.start_time if one.start_time > EVER else None}
        yield asdict(one) | start | one.entered.as_row() | _undone(one.undone)


def _undone(signature: Signature | None) -> dict[str, object]:
    return {
        f"undone_{column}": signature and getattr(signature, field)
        for column, field in (("at", "time"), ("by", "by"), ("reason", "reason"))
    }


def _in_period(rows: Iterable[Row], site: Row, selection: Selection) -> Iterator[Row]:
    def day_of(instant: float) -> date:
        return local_time(instant, site["utc_offset"]).date()

    for row in rows:
        begins_later = row["start_time"] and day_of(row["start_time"]) > selection.last
        has_ended = row["end_time"] and day_of(row["end_time"] - 0.001) < selection.first
        if not (begins_later or has_ended):
            yield row
