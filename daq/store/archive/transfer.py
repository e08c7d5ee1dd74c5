"""Carries one site's rows from one database to another, in which their ids differ."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.store.relations import links, natural_key, read_rows, with_anchor
from daq.store.rows import Row
from daq.store.schema import sites

BLOCK = 250  # rows that are sent again together if one of them has changed

Key = tuple[Any, ...]


class ConflictError(PvbedError):
    """The two databases disagree on something that neither may overwrite."""


@dataclass
class Transfer:
    """Maps the source's ids to the target's during a copy, and counts the rows written."""

    source_site: Row
    target_site: Row
    ids: dict[sa.Table, dict[int, int]] = field(default_factory=dict)  # the target's, by source's
    written: Counter[str] = field(default_factory=Counter)  # rows, by table

    def __post_init__(self) -> None:
        self.ids[sites] = {self.source_site["id"]: self.target_site["id"]}

    def translate(self, table: sa.Table, rows: Iterable[Row]) -> list[Row]:
        """Return the rows with the target's ids in their links, and without their `id`."""
        translated = [dict(row) for row in rows]
        for name, parent in links(table).items():
            ids = self.ids.get(parent, {})
            for row in translated:
                if row[name] is not None:
                    if row[name] not in ids:
                        raise ConflictError(
                            f"its {table.name} need a row of {parent.name} that could not be copied"
                        )
                    row[name] = ids[row[name]]
        for row in translated:
            row.pop("id", None)
        return list(translated)

    def can_translate(self, table: sa.Table, row: Row) -> bool:
        """Say whether every row that this one refers to has an id in the target."""
        return all(
            row[name] is None or row[name] in self.ids.get(parent, {})
            for name, parent in links(table).items()
        )

    def map_ids(self, table: sa.Table, rows: Sequence[Row], stored: dict[Key, int]) -> None:
        """Record the target's id of each row, from the target's ids by natural key."""
        keys = (key_of(table, row) for row in self.translate(table, rows))
        pairs = zip(rows, keys, strict=True)
        self.ids[table] = {row["id"]: stored[key] for row, key in pairs if key in stored}


def key_of(table: sa.Table, row: Row) -> Key:
    """Return the values of the row's natural key."""
    return tuple([row[name] for name in natural_key(table)])


def stored_keys(
    connection: sa.Connection, table: sa.Table, where: sa.ColumnElement[bool], *, dated: bool
) -> dict[Key, int]:
    """Return the natural key of each matching row, with its id, or 0 if the table has no ids."""
    query = sa.select(*table.c[natural_key(table)], *([table.c.id] if "id" in table.c else []))
    query = query.select_from(with_anchor(table) if dated else table).where(where)
    return {key_of(table, row): row.get("id", 0) for row in read_rows(connection, query)}


def blocks(table: sa.Table, rows: Sequence[Row]) -> dict[str, Sequence[Row]]:
    """Split the rows into blocks, keyed by fingerprint.

    New rows have the highest ids, so they change only the last block.
    """
    parts = (rows[start : start + BLOCK] for start in range(0, len(rows), BLOCK))
    return {fingerprint(table.name, [tuple(row.values()) for row in part]): part for part in parts}


def fingerprint(*values: object) -> str:
    """Return a short hash of the values, by which a change is detected."""
    return hashlib.blake2b(repr(values).encode(), digest_size=12).hexdigest()


def insert_new(connection: sa.Connection, table: sa.Table, rows: Sequence[Row]) -> None:
    """Insert rows that are known to be new, in the database's fastest way."""
    if rows and connection.dialect.name == "postgresql":
        from daq.store.postgresql import copy_in

        copy_in(connection, table, rows)
    elif rows:
        connection.execute(table.insert(), rows)
