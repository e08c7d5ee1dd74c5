"""After a restore: fetches back what the archive has and the site lost, so that syncs can go on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.core.location import local_time
from daq.store.archive.connection import find, open_archive, sites_to_copy
from daq.store.archive.days import day_states, read_day, write_derived, write_measured
from daq.store.archive.reference_tables import (
    describe,
    learn_undated_ids,
    read_undated,
    write_undated,
)
from daq.store.archive.sync import synced_days
from daq.store.archive.transfer import ConflictError, Transfer
from daq.store.database import Database
from daq.store.days import mark_period_stale
from daq.store.deployments import deployments_in
from daq.store.digests import Digest, stored_digests
from daq.store.health import DAEMON, add_event
from daq.store.rows import Row
from daq.store.schema import exclusions, sites, synced_parts
from daq.store.site import Site
from daq.store.verify import Track

_SPOT = ("latitude", "longitude", "utc_offset")


@dataclass
class Recovery:
    site: str
    days: int = 0
    rows: dict[str, int] = field(default_factory=dict)  # fetched, by table
    notes: list[str] = field(default_factory=list)  # what an engineer must check
    conflicts: list[str] = field(default_factory=list)


def recover_site(site: Site, track: Track = iter) -> list[Recovery]:
    """The daemon must not be running. It may be interrupted and repeated."""
    with open_archive(site) as archive:
        pairs = [
            (site_row, _counterpart(site, archive, site_row)) for site_row in sites_to_copy(site)
        ]
        if pairs[0][1] is None:
            raise PvbedError(
                f"The archive holds nothing of this site ({site.location.name}) to recover. A site "
                "there of the same name is another, unless this one is new, empty and in its spot."
            )
        return [
            _recover(site, archive, site_row, there, track) for site_row, there in pairs if there
        ]


def _counterpart(site: Site, archive: Database, site_row: Row) -> Row | None:
    """By identity. A site that was lost whole and set up anew takes its old identity back."""
    with archive.write() as connection:
        same = find(connection, identity=site_row["identity"])
        namesake = find(connection, name=site_row["name"])
    if same or not namesake or any(namesake[name] != site_row[name] for name in _SPOT):
        return same
    with site.database.write() as connection:
        if stored_digests(connection, site_row["id"]):
            return None
        old = {name: namesake[name] for name in ("identity", "registered_at")}
        connection.execute(sites.update().filter_by(id=site_row["id"]).values(old))
    return namesake


def _recover(site: Site, archive: Database, site_row: Row, there: Row, track: Track) -> Recovery:
    database, transfer, found = site.database, Transfer(there, site_row), Recovery(site_row["name"])
    with archive.read() as connection:
        undated = read_undated(connection, there["id"])
        copied = synced_days(connection, there["id"])
    with database.read() as connection:
        before = _deployments(connection, site_row)
    for table, rows in undated.items():
        with database.write() as connection:
            if table is exclusions:
                found.notes += _renumber_exclusions(connection, site_row, rows)
            if refused := write_undated(connection, transfer, table, rows):
                found.conflicts.append(describe(table, refused))
        learn_undated_ids(database, transfer, table, rows, refused)
    with database.write() as connection:
        after = _deployments(connection, site_row)
        found.notes += [f"No longer recorded: {text}" for text in before if text not in after]
        found.notes += [f"Recorded as in the archive: {t}" for t in after if t not in before]
        for note in found.notes:
            add_event(connection, site_row["id"], site.clock(), DAEMON, "restored", note)
        here = day_states(connection, site_row["id"])
        for day in here.keys() - copied.keys():  # what was fetched may bear on these too
            mark_period_stale(connection, site_row["id"], day, day)
    differing = sorted(day for day in copied if copied[day] != here.get(day))
    for day in track(differing):
        try:
            _fetch_day(database, archive, transfer, day)
            found.days += 1
        except ConflictError as conflict:
            found.conflicts.append(f"{day} was not fetched: {conflict}")
    with archive.write() as connection:
        # The fingerprints hold the site's ids, which the fetched rows no longer have.
        part = synced_parts.c.part
        unsure = part.in_([table.name for table in undated] + list(map(str, differing)))
        forget = synced_parts.update().filter_by(site_id=there["id"]).where(unsure)
        connection.execute(forget.values(state="", blocks=[]))
    with database.write() as connection:
        count = max(site_row["sync_count"], there["sync_count"])
        connection.execute(sites.update().filter_by(id=site_row["id"]).values(sync_count=count))
    found.rows = dict(+transfer.written)
    return found


def _fetch_day(database: Database, archive: Database, transfer: Transfer, when: date) -> None:
    with archive.read() as connection:
        day = read_day(connection, transfer.source_site, when)
    for table, hashes in day.hashes.items():
        if Digest().plus(hashes) != day.digests.get(table.name, Digest()):
            raise ConflictError(f"the archive's {table.name} do not give their digest")
    site_row = transfer.target_site
    with database.write() as connection:
        write_measured(connection, transfer, day)
        write_derived(connection, transfer, day)
        # Neither side's verdict saw all that the day now has.
        mark_period_stale(connection, site_row["id"], when, when)


def _renumber_exclusions(
    connection: sa.Connection, site_row: Row, theirs: Sequence[Row]
) -> list[str]:
    """One entered since the restore may have taken the number of one that was lost."""
    entered = {row["number"]: row["entered_at"] for row in theirs}
    ours = connection.execute(exclusions.select().filter_by(site_id=site_row["id"])).all()
    number = max([0, *entered, *(row.number for row in ours)])
    notes = []
    for row in ours:
        if entered.get(row.number, row.entered_at) != row.entered_at:
            number += 1
            connection.execute(exclusions.update().filter_by(id=row.id).values(number=number))
            notes.append(f"Exclusion {row.number}, entered since the restore, is now {number}")
    return notes


def _deployments(connection: sa.Connection, site_row: Row) -> list[str]:
    def stamp(instant: float | None) -> str:
        if instant is None:
            return "further notice"
        return f"{local_time(instant, site_row['utc_offset']):%Y-%m-%d %H:%M}"

    return [
        f"{row['module']} on channel {row['channel']} at tilt {row['tilt']:g} from "
        f"{stamp(row['start_time'])} until {stamp(row['end_time'])}"
        for row in deployments_in(connection, site_row["id"], 0, 1e10)
    ]
