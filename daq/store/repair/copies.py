"""Opens the copies of a site from which a repair draws, and reads what is legible in them."""

import secrets
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from daq.store.backup.files import DAMAGE_FILE, is_intact, read_checksums
from daq.store.database import DATABASE_FILE, Database, open_read_only
from daq.store.errors import BAD_CELL, UNREADABLE
from daq.store.relations import links, read_rows
from daq.store.repair.salvage import salvage
from daq.store.rows import Row
from daq.store.schema import Instant, sites
from daq.store.verify import check_entry_tables, check_structure


class Origin(Enum):
    """Says what a copy is."""

    SITE = auto()  # the site's own database
    BACKUP = auto()
    SET_ASIDE = auto()  # by an earlier repair, restore or migration
    ARCHIVE = auto()


@dataclass(eq=False)
class Copy:
    """Holds an open copy, and the new database's id for each of its entries."""

    name: str
    origin: Origin
    database: Database
    is_suspect: bool = False  # a backup that fails its checksum
    broken_tables: Sequence[str] = ()  # these have lost pages
    is_settled: bool = False  # the site's database already has what a repair could save of it
    shares_ids: bool = True  # it descends from the same file as the first copy
    ids: dict[sa.Table, dict[int, int]] = field(default_factory=dict)
    has_all_entries: bool = True  # that a day's values depend on

    def rows(self, query: sa.Select[Any]) -> list[dict[str, Any]]:
        """Return the rows of a query, without any that has a cell of the wrong kind."""
        with self.database.read() as connection:
            if connection.dialect.name != "sqlite":
                return read_rows(connection, query)
            with connection.execute(query) as result:
                cells = result.cursor.fetchall()
            dialect = connection.dialect
        columns = list(query.selected_columns)
        readers = [c.type.dialect_impl(dialect).result_processor(dialect, None) for c in columns]
        names, kinds, rows = [c.name for c in columns], list(map(_kinds, columns)), []
        for row in cells:
            try:
                values = [
                    read(cell) if read else cell for read, cell in zip(readers, row, strict=True)
                ]
            except BAD_CELL:
                continue  # the digests tell that it is missing
            if all(map(isinstance, values, kinds)):
                rows.append(dict(zip(names, values, strict=True)))
        return rows

    def translate(self, table: sa.Table, row: Row) -> dict[str, Any] | None:
        """Return the row with the new ids in its links, or None if one of them leads nowhere."""
        translated = dict(row)
        for name, parent in links(table).items():
            if row[name] is not None:
                translated[name] = self.ids.get(parent, {}).get(row[name])
                if translated[name] is None:
                    return None
        return translated

    def local_sites(self) -> list[dict[str, Any]]:
        """Return the rows of the sites that were run from this database, the newest first."""
        return self.rows(sites.select().filter_by(local=True).order_by(sites.c.id.desc()))


def open_copy(stack: ExitStack, path: Path, origin: Origin, work: Path) -> Copy:
    """Open a database's file where it is or, if it is malformed, the rows that can be salvaged."""
    name, folder = str(path.parent if origin is Origin.BACKUP else path), path.parent
    is_suspect = origin is Origin.BACKUP and not is_intact(
        folder, DATABASE_FILE, read_checksums(folder)
    )
    is_sound = origin is Origin.BACKUP and not is_suspect and not (folder / DAMAGE_FILE).exists()
    with ExitStack() as attempt:
        try:
            # SQLite would delete the log of an empty file.
            if path.stat().st_size:
                database = attempt.enter_context(open_read_only(path))
                if is_sound or not (check_structure(database) or check_entry_tables(database, ())):
                    stack.push(attempt.pop_all())
                    return Copy(name, origin, _reading_any_text(database), is_suspect)
        except UNREADABLE:
            pass  # which is what a salvage is for
    broken = salvage(path, salvaged := work / f"{secrets.token_hex(6)}.db")
    database = stack.enter_context(open_read_only(salvaged))
    return Copy(name, origin, database, is_suspect, broken)


def _reading_any_text(database: Database) -> Database:
    """Have text that is no longer UTF-8 spoil only its own row, not the whole query."""

    @sa.event.listens_for(database.engine, "checkout")
    def configure(connection: sqlite3.Connection, *_: object) -> None:
        connection.text_factory = lambda data: data.decode(errors="replace")

    return database


def _kinds(column: Any) -> tuple[type, ...]:
    if isinstance(column.type, sa.JSON):
        return (object,)
    kind = float if isinstance(column.type, Instant) else column.type.python_type
    return (kind, type(None)) if getattr(column, "nullable", True) else (kind,)
