"""Copies one day: its measurements, what was derived from them, and its verdicts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa

from daq.store.archive.plan import SyncMode, tables
from daq.store.archive.transfer import (
    ConflictError,
    Transfer,
    blocks,
    fingerprint,
    insert_new,
    key_of,
    stored_keys,
)
from daq.store.digests import Digest, Digests, extend_digest, read_measured, stored_digests
from daq.store.relations import anchor, links, natural_key, of_day, read_rows, with_anchor
from daq.store.rows import Row
from daq.store.schema import days, derived_digests, weather_values
from daq.store.verify import difference

_DATED = SyncMode.MEASURED, SyncMode.DERIVED, SyncMode.VERDICTS


@dataclass(frozen=True)
class DaySnapshot:
    """Holds a day as one transaction saw it, so that a slow link keeps no transaction open."""

    day: date
    state: str
    digests: Digests
    rows: dict[sa.Table, Sequence[Row]]
    hashes: dict[sa.Table, Sequence[int]]  # of the measured rows


def day_states(connection: sa.Connection, site_id: int, day: date | None = None) -> dict[date, str]:
    """Return each day's fingerprint, which changes with each new input, verdict and report."""
    digests = stored_digests(connection, site_id, day)
    query = days.select().filter_by(site_id=site_id, **({"day": day} if day else {}))
    rows = {row.day: tuple(row) for row in connection.execute(query)}
    # The weather of a record at midnight can change without its day being judged again.
    weather = sa.select(*derived_digests.c["day", "digest"]).filter_by(
        site_id=site_id, table_name=weather_values.name, **({"day": day} if day else {})
    )
    rows |= {row.day: (rows.get(row.day), row.digest) for row in connection.execute(weather)}
    return {
        when: fingerprint(rows.get(when), sorted(digests.get(when, {}).items()))
        for when in rows.keys() | digests.keys()
    }


def read_day(connection: sa.Connection, site_row: Row, day: date) -> DaySnapshot:
    """Read all of a day's rows into memory, with their digests and hashes."""
    rows: dict[sa.Table, Sequence[Row]] = {}
    hashes: dict[sa.Table, Sequence[int]] = {}
    for table in tables(SyncMode.MEASURED):
        rows[table], hashes[table] = read_measured(connection, table, site_row, day)
    for table in tables(SyncMode.DERIVED, SyncMode.VERDICTS):
        query = table.select().select_from(with_anchor(table)).where(of_day(table, site_row, day))
        rows[table] = sorted(read_rows(connection, query), key=lambda row: key_of(table, row))
    state = day_states(connection, site_row["id"], day).get(day, "")
    return DaySnapshot(
        day, state, stored_digests(connection, site_row["id"], day).get(day, {}), rows, hashes
    )


def require_own_digests(day: DaySnapshot) -> None:
    """Raise ConflictError unless the day's measurements give the digests that came with them."""
    for table, hashes in day.hashes.items():
        if problem := difference(Digest().plus(hashes), day.digests.get(table.name, Digest())):
            raise ConflictError(f"its {table.name} do not match their digest ({problem})")


def links_are_known(transfer: Transfer, day: DaySnapshot) -> bool:
    """Say whether every recipe, channel and run that the day refers to has been copied."""
    return all(
        {row[name] for row in rows} - {None} <= transfer.ids.get(parent, {}).keys()
        for table, rows in day.rows.items()
        for name, parent in links(table).items()
        if parent not in tables(*_DATED)
    )


def write_measured(connection: sa.Connection, transfer: Transfer, day: DaySnapshot) -> Digests:
    """Add the rows that the target lacks, and return the target's digests after that."""
    site_row = transfer.target_site
    digests = stored_digests(connection, site_row["id"], day.day).get(day.day, {})
    for table in tables(SyncMode.MEASURED):
        transfer.ids.pop(table, None)
        if digests.get(table.name) == day.digests.get(table.name):
            continue
        if anchor(table) is not table:
            _map_ids(connection, transfer, day, anchor(table))
        stored = stored_keys(connection, table, of_day(table, site_row, day.day), dated=True)
        pairs = zip(transfer.translate(table, day.rows[table]), day.hashes[table], strict=True)
        if new := [(row, value) for row, value in pairs if key_of(table, row) not in stored]:
            insert_new(connection, table, [row for row, _ in new])
            hashes = [value for _, value in new]
            digests[table.name] = extend_digest(connection, site_row["id"], day.day, table, hashes)
            transfer.written[table.name] += len(new)
    return digests


def write_derived(
    connection: sa.Connection, transfer: Transfer, day: DaySnapshot, sent: Collection[str] = ()
) -> list[str]:
    """Write the verdicts and the derived blocks not yet `sent`, and return all blocks' names."""
    block_names: list[str] = []
    for table in tables(SyncMode.DERIVED):
        parts = blocks(table, day.rows[table])
        block_names += parts
        changed = [row for name, part in parts.items() if name not in sent for row in part]
        if changed:
            _map_ids(connection, transfer, day, anchor(table))
            rows, (key,) = transfer.translate(table, changed), natural_key(table)
            for start in range(0, len(rows), 10_000):
                ids = [row[key] for row in rows[start : start + 10_000]]
                connection.execute(table.delete().where(table.c[key].in_(ids)))
            insert_new(connection, table, rows)
            transfer.written[table.name] += len(rows)
    for table in tables(SyncMode.VERDICTS):
        connection.execute(table.delete().where(of_day(table, transfer.target_site, day.day)))
        insert_new(connection, table, transfer.translate(table, day.rows[table]))
        transfer.written[table.name] += len(day.rows[table])
    return block_names


def _map_ids(
    connection: sa.Connection, transfer: Transfer, day: DaySnapshot, table: sa.Table
) -> None:
    if table not in transfer.ids:
        where = of_day(table, transfer.target_site, day.day)
        transfer.map_ids(table, day.rows[table], stored_keys(connection, table, where, dated=True))
