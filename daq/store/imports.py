"""Records which files were imported. An import's number is its place in the order of entry."""

from dataclasses import asdict, dataclass

import sqlalchemy as sa

from daq.store.schema import imports, modules


@dataclass(frozen=True)
class ImportRecord:
    """Holds what one import of a file stored, and who ran it."""

    file_name: str
    sha256: str
    kind: str
    module: str | None  # the site's module whose curves the file holds
    rows_added: int
    remapped: bool  # it changed the mapping of records that were imported earlier
    finished: bool
    start_time: float  # of the first and the last row that was read
    end_time: float
    entered_by: str
    reason: str


def add_import(connection: sa.Connection, site_id: int, record: ImportRecord, now: float) -> None:
    """Record an import as the site's latest."""
    row = asdict(record)
    module = sa.select(modules.c.id).filter_by(site_id=site_id, name=row.pop("module"))
    newest = sa.select(sa.func.max(imports.c.entered_at)).filter_by(site_id=site_id)
    # The time of entry gives the number, so it must rise whatever the clock does.
    row["entered_at"] = round(max(now, (connection.scalar(newest) or 0) + 0.001), 3)
    row["module_id"] = connection.scalar(module)
    connection.execute(imports.insert().values(site_id=site_id, **row))
