"""Copies the small tables that belong to no day: modules, deployments, logs, recipes, events."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from daq.store.archive.plan import MUTABLE_COLUMNS, SYNC_MODES, SyncMode, tables
from daq.store.archive.transfer import BLOCK, Transfer, key_of, stored_keys
from daq.store.database import Database
from daq.store.relations import links, natural_key, of_site, owner_link, read_portable
from daq.store.rows import Row, add_new
from daq.store.schema import metadata, settings_history


def read_reference_tables(
    connection: sa.Connection, site_id: int, without: Collection[str] = ()
) -> dict[sa.Table, Sequence[Row]]:
    """Return the site's rows of each table that belongs to no day, in the order for copying."""
    wanted = tables(SyncMode.APPEND_ONLY, SyncMode.UPDATED, SyncMode.MIRRORED)
    wanted = [table for table in wanted if table.name not in without]
    wanted.sort(key=lambda table: table is not settings_history)  # it brings the others' new names
    return {table: read_portable(connection, table, of_site(table, site_id)) for table in wanted}


def write_reference_rows(
    connection: sa.Connection, transfer: Transfer, table: sa.Table, rows: Sequence[Row]
) -> list[Row]:
    """Write rows to the target, and return those refused. A MIRRORED table needs all its rows."""
    refused = [row for row in rows if not transfer.can_translate(table, row)]
    rows = [row for row in rows if row not in refused]
    if not owner_link(table):
        # In one order, or two sites that bring the same rows could wait for each other.
        rows = sorted(rows, key=lambda row: key_of(table, transfer.translate(table, [row])[0]))
    translated = transfer.translate(table, rows)
    if SYNC_MODES[table.name] is SyncMode.MIRRORED and not refused:
        in_site = of_site(table, transfer.target_site["id"])
        stored = stored_keys(connection, table, in_site, dated=False)
        removed = [
            stored[key] for key in stored.keys() - {key_of(table, row) for row in translated}
        ]
        connection.execute(table.delete().where(table.c.id.in_(removed)))
    for start in range(0, len(rows), BLOCK):
        pairs = zip(rows[start : start + BLOCK], translated[start : start + BLOCK], strict=True)
        refused += _merge(connection, transfer, table, list(pairs))
    return refused


def map_reference_ids(
    target: Database,
    transfer: Transfer,
    table: sa.Table,
    rows: Sequence[Row],
    refused: Sequence[Row],
) -> None:
    """Record the target's id of each row, if another table refers to this one.

    A refused row gets none, because the target's row with that key is something else.
    """
    if any(table in links(other).values() for other in metadata.tables.values()):
        in_site = of_site(table, transfer.target_site["id"])
        with target.read() as connection:
            stored = stored_keys(connection, table, in_site, dated=False)
        transfer.map_ids(table, [row for row in rows if row not in refused], stored)


def describe_refused(table: sa.Table, refused: Sequence[Row]) -> str:
    """Return a message that names the first refused row and counts the others."""
    unlinked = [name for name in natural_key(table) if name not in links(table)]
    first = ", ".join(f"{name} {refused[0][name]}" for name in unlinked or natural_key(table))
    others = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
    return f"{table.name} ({first}){others}: the site and the archive differ"


def _merge(
    connection: sa.Connection, transfer: Transfer, table: sa.Table, pairs: list[tuple[Row, Row]]
) -> list[Row]:
    key = natural_key(table)
    same_keys = sa.tuple_(*table.c[key]).in_([key_of(table, row) for _, row in pairs])
    stored = {key_of(table, row): row for row in read_portable(connection, table, same_keys)}
    if new := [row for _, row in pairs if key_of(table, row) not in stored]:
        add_new(connection, table, new)
        before = len(stored)
        stored = {key_of(table, row): row for row in read_portable(connection, table, same_keys)}
        transfer.written[table.name] += len(stored) - before
    immutable = set(table.c.keys()) - MUTABLE_COLUMNS.get(table.name, set())
    refused = []
    for original, row in pairs:
        existing = stored.get(key_of(table, row))
        changes = {
            name: value for name, value in row.items() if existing and existing[name] != value
        }
        if not existing or (
            SYNC_MODES[table.name] is SyncMode.APPEND_ONLY and immutable & changes.keys()
        ):
            refused.append(original)
        elif changes:
            connection.execute(table.update().filter_by(**{n: row[n] for n in key}).values(changes))
            transfer.written[table.name] += 1
    return refused
