"""Copies days of a site into a temporary database, where they can be processed harmlessly."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from daq.store.archive.plan import SyncMode, tables
from daq.store.database import DATABASE_FILE, Database, open_database
from daq.store.relations import of_day, of_site, read_rows, with_anchor
from daq.store.schema import day_digests, sites

RAW = [*tables(SyncMode.MEASURED), day_digests]
RAW_AND_DERIVED = [*RAW, *tables(SyncMode.DERIVED, SyncMode.VERDICTS)]

Conditions = Mapping[sa.Table, sa.ColumnElement[bool]]  # that the rows to be copied must meet


@contextmanager
def scratch_database(
    source: sa.Connection, site_id: int, only: Conditions | None = None, parent: Path | None = None
) -> Iterator[Database]:
    """Yield a database with all of a site's rows that belong to no day, under the same ids.

    It is made in a new folder within `parent`, or else the system's, and removed at the end.
    """
    undated = tables(SyncMode.APPEND_ONLY, SyncMode.UPDATED, SyncMode.MIRRORED)
    with (
        tempfile.TemporaryDirectory(prefix=".pvbed-", dir=parent) as folder,
        open_database(Path(folder, DATABASE_FILE), durable=False) as scratch,
    ):
        with scratch.write() as target:
            _copy(source, target, sites, sites.select().filter_by(id=site_id), only)
            for table in undated:
                _copy(source, target, table, table.select().where(of_site(table, site_id)), only)
        yield scratch


def copy_days(
    source: sa.Connection,
    scratch: Database,
    site_id: int,
    days: Iterable[date],
    copied: Iterable[sa.Table] = RAW_AND_DERIVED,
    only: Conditions | None = None,
) -> None:
    """Copy the rows that these tables have for these days."""
    (site,) = read_rows(source, sites.select().filter_by(id=site_id))
    for day in days:
        with scratch.write() as target:
            for table in copied:
                rows = (
                    table.select().select_from(with_anchor(table)).where(of_day(table, site, day))
                )
                _copy(source, target, table, rows, only)


def _copy(
    source: sa.Connection,
    target: sa.Connection,
    table: sa.Table,
    query: sa.Select[tuple[object, ...]],
    only: Conditions | None,
) -> None:
    if rows := read_rows(source, query.where((only or {}).get(table, sa.true()))):
        target.execute(table.insert(), rows)
