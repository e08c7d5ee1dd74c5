"""Checks the database's integrity, and that every measurement is as it was stored."""

import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa

from daq.store.database import Database, DatabaseError
from daq.store.digests import MEASURED, Digest, read_measured, stored_digests
from daq.store.relations import anchor, of_site, read_rows, with_anchor
from daq.store.rows import Row
from daq.store.schema import sites
from daq.store.snapshot import integrity_problems

Track = Callable[[list[date]], Iterable[date]]  # may show the progress through the days

# SQLite lets any column hold anything, so an altered cell may fail to convert.
_UNREADABLE = (DatabaseError, TypeError, ValueError, OverflowError, AttributeError)


@dataclass(frozen=True)
class Discrepancy:
    """Describes how one day's rows of a table differ from their digest."""

    site: str
    day: date | None
    table: str
    problem: str

    def __str__(self) -> str:
        return f"{self.site}, {self.day or 'some day'}, {self.table}: {self.problem}"


@dataclass(frozen=True)
class Verification:
    """Holds the result of checking a whole database."""

    days: int
    rows: int
    damage: list[str]  # to the database itself
    findings: list[Discrepancy]

    @property
    def problems(self) -> list[str]:
        """Return a line for each problem, of either kind."""
        return [*self.damage, *map(str, self.findings)]

    def describe(self) -> str:
        """Return the result as text that follows "Data: "."""
        if not self.problems:
            return f"all {self.rows:,} measured rows are as they were stored."
        advice = "Keep the backups and the archive from before this, which hold the original rows."
        return "\n  ".join(["not as it was stored.", *self.problems]) + f"\n{advice}"


def check_day(database: Database, site_id: int, day: date) -> list[Discrepancy]:
    """Compare one day's measurements with their digests, reading only that day."""
    with database.read() as connection:
        (site,) = read_rows(connection, sites.select().filter_by(id=site_id))
    findings = []
    for table in MEASURED:
        try:
            with database.read() as connection:
                digests = stored_digests(connection, site_id, day).get(day, {})
                actual = Digest().plus(read_measured(connection, table, site, day)[1])
            problem = _difference(actual, digests.get(table.name, Digest()))
        except _UNREADABLE as error:
            problem = f"a row cannot be read ({error})"
        if problem:
            findings.append(Discrepancy(site["name"], day, table.name, problem))
    return findings


def verify_database(database: Database, track: Track = iter) -> Verification:
    """Check the whole database, with all its sites."""
    with database.read() as connection:
        driver = connection.connection.driver_connection
        # PostgreSQL enforces its constraints, and has no check that a client could run.
        damage = integrity_problems(driver) if isinstance(driver, sqlite3.Connection) else []
        site_rows = read_rows(connection, sites.select().order_by(sites.c.name))
    days = rows = 0
    findings = []
    for site in site_rows:
        try:
            with database.read() as connection:
                digests = stored_digests(connection, site["id"])
        except _UNREADABLE as error:
            findings.append(Discrepancy(site["name"], None, "day_digests", f"unreadable ({error})"))
            continue
        by_day = [f for day in track(sorted(digests)) for f in check_day(database, site["id"], day)]
        reported = {(finding.day, finding.table) for finding in by_day}
        findings += by_day + [
            f for f in _check_row_counts(database, site) if (f.day, f.table) not in reported
        ]
        days += len(digests)
        rows += sum(digest.rows for day in digests.values() for digest in day.values())
    return Verification(days, rows, damage, findings)


def _check_row_counts(database: Database, site: Row) -> list[Discrepancy]:
    """Find rows that `check_day` misses: on a day with no digest, or stamped outside their day."""
    findings = []
    for table in MEASURED:
        day = anchor(table).c.day
        query = sa.select(day, sa.func.count()).select_from(with_anchor(table)).group_by(day)
        try:
            with database.read() as connection:
                digests = stored_digests(connection, site["id"])
                in_site = of_site(anchor(table), site["id"], by_index=False)
                counts = connection.execute(query.where(in_site)).all()
        except _UNREADABLE as error:
            findings.append(Discrepancy(site["name"], None, table.name, f"unreadable ({error})"))
            continue
        for when, count in counts:
            stored = digests.get(when, {}).get(table.name, Digest())
            if problem := _difference(Digest(count, stored.total), stored):
                findings.append(Discrepancy(site["name"], when, table.name, problem))
    return findings


def _difference(actual: Digest, stored: Digest) -> str:
    if actual.rows < stored.rows:
        return f"missing rows: {stored.rows - actual.rows:,} of {stored.rows:,}"
    if actual.rows > stored.rows:
        return f"rows that pvbed did not store: {actual.rows - stored.rows:,}"
    return "" if actual == stored else f"at least one of {stored.rows:,} rows was altered"
