"""Chooses a day's measured rows from the copies, by their digests."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import sqlalchemy as sa

from daq.store.archive.transfer import Key
from daq.store.digests import Digest, hash_rows, read_measured, select_measured
from daq.store.errors import UNREADABLE
from daq.store.relations import anchor, links, natural_key, of_day, owner_link
from daq.store.repair.copies import Copy, Origin
from daq.store.rows import Row
from daq.store.schema import sites

_MOST_ALTERED_DIGITS = 8  # of a digest's 64. Other rows would change nearly all of them


@dataclass(frozen=True)
class CopiedRow:
    """Holds a copy's row with the new ids in its links, and its hash in the new database."""

    copy: Copy
    row: dict[str, Any]  # one that extends another has that one's key and day too
    hash: int


Readings = dict[Key, CopiedRow]  # by the natural key of the row, or of the row that it extends


@dataclass
class Choice:
    """Holds the rows that were chosen for one table of one day."""

    rows: Readings = field(default_factory=dict)
    doubtful: set[Key] = field(default_factory=set)  # no digest confirms these
    expected: int = 0  # the most rows that a copy's digest has counted
    is_explained: bool = True  # a digest was missing, or rows were. Otherwise one was altered
    met_damage: bool = False


def choose(
    connection: sa.Connection,
    table: sa.Table,
    site: Row,
    day: date,
    digests: Mapping[Copy, Digest | None],
) -> Choice:
    """Return every row that a copy's digest confirms, and those that only a damaged copy has."""
    choice, confirmed, failed = Choice(), set(), []
    for copy, stored in digests.items():
        if stored in confirmed or (stored is None and copy.origin is Origin.ARCHIVE):
            continue
        rows = read_readings(connection, copy, table, site, day)
        if gives_digest(copy, table, site, day, rows, stored or Digest()):
            clashes = sum(choice.rows.get(key, r).hash != r.hash for key, r in rows.items())
            choice.rows = rows | choice.rows
            choice.expected = max(choice.expected, len(choice.rows) + clashes)
            confirmed |= {stored} - {None}
        else:
            failed.append((copy, stored, rows))
            choice.met_damage |= copy.origin is Origin.SITE
    for copy, stored, rows in failed:
        if stored not in confirmed and (choice.met_damage or not copy.is_settled):
            _mend(choice, copy, stored, rows)
    return choice


def read_readings(
    connection: sa.Connection, copy: Copy, table: sa.Table, site: Row, day: date
) -> Readings:
    """Return a copy's legible rows of a day. `site` is the new database's row."""
    dated = anchor(table)
    link = owner_link(dated) or ""
    parent = links(dated)[link]
    in_site = set(connection.scalars(sa.select(parent.c.id).filter_by(site_id=site["id"])))
    ids = {old: new for old, new in copy.ids.get(parent, {}).items() if new in in_site}
    rows = copy.rows(select_measured(table).where(of_day(table, site, day, list(ids))))
    rows.sort(key=lambda row: next(iter(row.values())))
    for row in rows:
        row[link] = ids[row[link]]
    key = natural_key(dated)
    return {
        tuple(row[name] for name in key): CopiedRow(copy, row, value)
        for row, value in zip(rows, hash_rows(connection, table, rows), strict=True)
    }


def gives_digest(
    copy: Copy, table: sa.Table, site: Row, day: date, rows: Readings, stored: Digest
) -> bool:
    """Say whether a copy's rows give its digest, in the new database or else in the copy itself."""
    if digest_of(rows) == stored:
        return True
    own_id = next((old for old, new in copy.ids.get(sites, {}).items() if new == site["id"]), 0)
    try:
        with copy.database.read() as connection:
            hashes = read_measured(connection, table, {**site, "id": own_id}, day)[1]
    except UNREADABLE:
        return False
    return len(rows) == stored.rows and Digest().plus(hashes) == stored


def digest_of(rows: Readings) -> Digest:
    """Return the digest that these rows have in the new database."""
    return Digest().plus([reading.hash for reading in rows.values()])


def _mend(choice: Choice, copy: Copy, stored: Digest | None, rows: Readings) -> None:
    """Add the rows that only a damaged copy has. With the others, they may give its digest."""
    count = max(len(rows), stored.rows if stored else 0)
    extra = {key: reading for key, reading in rows.items() if key not in choice.rows}
    together = digest_of(choice.rows | extra)
    if stored:
        if _is_near(together, stored) or _is_near(digest_of(rows), stored):
            choice.rows |= extra
            return
        # A row whose key was altered is there twice now: as it was, and as it has become.
        surplus = (together.total - stored.total) % 2**256
        if any(reading.hash == surplus for reading in extra.values()):
            choice.rows |= {key: r for key, r in extra.items() if r.hash != surplus}
            return
    if len(choice.rows) >= count and (copy.shares_ids or copy.origin is Origin.ARCHIVE):
        return  # it is an earlier state of a day that another copy has whole
    choice.rows |= extra
    choice.doubtful.update(extra)
    choice.expected = max(choice.expected, count)
    choice.is_explained &= stored is None or together.rows < stored.rows


def _is_near(actual: Digest, stored: Digest) -> bool:
    """Say whether the rows are sound, and at most their stored digest is damaged."""
    digits = zip(*(f"{digest.total:064x}"[-64:] for digest in (actual, stored)), strict=True)
    return sum(a != b for a, b in digits) <= _MOST_ALTERED_DIGITS
