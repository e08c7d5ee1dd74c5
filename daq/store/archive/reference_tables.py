"""Copies the small tables that belong to no day: modules, deployments, logs, recipes, events."""

from collections.abc import Sequence

import sqlalchemy as sa

from daq.store.archive.plan import CHANGING, SYNC_MODES, SyncMode, tables
from daq.store.archive.transfer import BLOCK, Transfer, held_keys, key_of
from daq.store.database import Database
from daq.store.relations import links, natural_key, of_site, owner_link, read_portable
from daq.store.rows import Row, add_new
from daq.store.schema import metadata


def read_undated(connection: sa.Connection, site_id: int) -> dict[sa.Table, Sequence[Row]]:
    wanted = tables(SyncMode.KEPT, SyncMode.UPDATED, SyncMode.MIRRORED)
    return {table: read_portable(connection, table, of_site(table, site_id)) for table in wanted}


def write_undated(
    connection: sa.Connection, transfer: Transfer, table: sa.Table, rows: Sequence[Row]
) -> list[Row]:
    """Returns the rows that were refused. A MIRRORED table must be given all its rows."""
    refused = [row for row in rows if not transfer.can_translate(table, row)]
    rows = [row for row in rows if row not in refused]
    if not owner_link(table):
        # In one order, or two sites that bring the same rows could wait for each other.
        rows = sorted(rows, key=lambda row: key_of(table, transfer.translate(table, [row])[0]))
    wanted = transfer.translate(table, rows)
    if SYNC_MODES[table.name] is SyncMode.MIRRORED and not refused:
        ours = of_site(table, transfer.target_site["id"])
        held = held_keys(connection, table, ours, dated=False)
        gone = [held[key] for key in held.keys() - {key_of(table, row) for row in wanted}]
        connection.execute(table.delete().where(table.c.id.in_(gone)))
    for start in range(0, len(rows), BLOCK):
        pairs = zip(rows[start : start + BLOCK], wanted[start : start + BLOCK], strict=True)
        refused += _merge(connection, transfer, table, list(pairs))
    return refused


def learn_undated_ids(
    target: Database,
    transfer: Transfer,
    table: sa.Table,
    rows: Sequence[Row],
    refused: Sequence[Row],
) -> None:
    """Nothing is linked to a refused row: the target's row of that key is something else."""
    if any(table in links(other).values() for other in metadata.tables.values()):
        ours = of_site(table, transfer.target_site["id"])
        with target.read() as connection:
            held = held_keys(connection, table, ours, dated=False)
        transfer.learn_ids(table, [row for row in rows if row not in refused], held)


def describe(table: sa.Table, refused: Sequence[Row]) -> str:
    own = [name for name in natural_key(table) if name not in links(table)]
    first = ", ".join(f"{name} {refused[0][name]}" for name in own or natural_key(table))
    more = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
    return f"{table.name} ({first}){more}: the site and the archive differ"


def _merge(
    connection: sa.Connection, transfer: Transfer, table: sa.Table, pairs: list[tuple[Row, Row]]
) -> list[Row]:
    key = natural_key(table)
    these = sa.tuple_(*table.c[key]).in_([key_of(table, row) for _, row in pairs])
    held = {key_of(table, row): row for row in read_portable(connection, table, these)}
    if new := [row for _, row in pairs if key_of(table, row) not in held]:
        add_new(connection, table, new)
        before = len(held)
        held = {key_of(table, row): row for row in read_portable(connection, table, these)}
        transfer.written[table.name] += len(held) - before
    fixed = set(table.c.keys()) - CHANGING.get(table.name, set())
    refused = []
    for original, row in pairs:
        there = held.get(key_of(table, row))
        changes = {name: value for name, value in row.items() if there and there[name] != value}
        if not there or (SYNC_MODES[table.name] is SyncMode.KEPT and fixed & changes.keys()):
            refused.append(original)
        elif changes:
            connection.execute(table.update().filter_by(**{n: row[n] for n in key}).values(changes))
            transfer.written[table.name] += 1
    return refused
