"""Fetches what the archive has and a restored site has lost, so that syncs can go on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.core.location import local_time
from daq.store.archive.connection import (
    SAME_SITE,
    lock_site,
    open_archive,
    sites_to_copy,
    sync_transaction,
)
from daq.store.archive.days import (
    day_states,
    read_day,
    require_own_digests,
    write_derived,
    write_measured,
)
from daq.store.archive.history import prepare_archive, prepare_restored, read_history_rows
from daq.store.archive.reference_tables import (
    describe_refused,
    map_reference_ids,
    read_reference_tables,
    write_reference_rows,
)
from daq.store.archive.sync import synced_days
from daq.store.archive.transfer import ConflictError, Transfer
from daq.store.database import Database
from daq.store.days import mark_period_stale
from daq.store.deployments import deployments_in, update_from_history
from daq.store.digests import stored_digests
from daq.store.health import DAEMON, add_event
from daq.store.rows import Row
from daq.store.schema import (
    channels,
    exclusions,
    power_means,
    settings_history,
    sites,
    sweeps,
    synced_parts,
)
from daq.store.settings_history import read_history
from daq.store.site import Site
from daq.store.verify import Track


@dataclass
class Recovery:
    """Holds what was fetched for one site, and what could not be."""

    site: str
    days: int = 0
    rows: dict[str, int] = field(default_factory=dict)  # fetched, by table
    notes: list[str] = field(default_factory=list)  # what an engineer must check
    conflicts: list[str] = field(default_factory=list)


def recover_site(site: Site, track: Track = iter) -> list[Recovery]:
    """Fetch what the site's database lacks. The daemon must not be running.

    It may be interrupted and repeated.
    """
    with open_archive(site) as archive:
        pairs = [
            (site_row, _archived_site(site, archive, site_row)) for site_row in sites_to_copy(site)
        ]
        if pairs[0][1] is None:
            raise PvbedError(
                f"The archive holds nothing of this site ({site.location.name}) to recover. A site "
                "there of the same name is another, unless this one is new, empty and at the same "
                "location."
            )
        return [
            _recover(site, archive, site_row, archived, track)
            for site_row, archived in pairs
            if archived
        ]


def _archived_site(site: Site, archive: Database, site_row: Row) -> Row | None:
    """Find the site in the archive by its identity.

    A site that was lost entirely and set up again takes its old identity back.
    """
    with archive.write() as connection:
        same_identity = lock_site(connection, identity=site_row["identity"])
        same_name = lock_site(connection, name=site_row["name"])
    if (
        same_identity
        or not same_name
        or any(same_name[name] != site_row[name] for name in SAME_SITE)
    ):
        return same_identity
    with site.database.write() as connection:
        if stored_digests(connection, site_row["id"]):
            return None
        old = {name: same_name[name] for name in ("identity", "registered_at")}
        connection.execute(sites.update().filter_by(id=site_row["id"]).values(old))
    return same_name


def _recover(site: Site, archive: Database, site_row: Row, archived: Row, track: Track) -> Recovery:
    database, transfer = site.database, Transfer(archived, site_row)
    recovery = Recovery(site_row["name"])
    with database.read() as connection:
        before = _describe_deployments(connection, site_row)
    recovery.notes += _merge_histories(database, archive, transfer)
    with archive.read() as connection:
        reference_tables = read_reference_tables(connection, archived["id"])
        archive_states = synced_days(connection, archived["id"])
    for table, rows in reference_tables.items():
        with database.write() as connection:
            if table is exclusions:
                recovery.notes += _renumber_exclusions(connection, site_row, rows)
            if table is channels:
                _take_first_names(connection, site_row, rows)
            if refused := write_reference_rows(connection, transfer, table, rows):
                recovery.conflicts.append(describe_refused(table, refused))
        map_reference_ids(database, transfer, table, rows, refused)
    with database.write() as connection:
        history = read_history(connection, site_row["id"])
        if "site" in history.latest:  # which a site from NREL files lacks
            update_from_history(connection, site_row["id"], history)
        after = _describe_deployments(connection, site_row)
        recovery.notes += [f"No longer recorded: {text}" for text in before if text not in after]
        recovery.notes += [f"Recorded as in the archive: {t}" for t in after if t not in before]
        for note in recovery.notes:
            add_event(connection, site_row["id"], site.clock(), DAEMON, "restored", note)
        local_states = day_states(connection, site_row["id"])
        # What was fetched may also affect the days that the archive does not have.
        for day in local_states.keys() - archive_states.keys():
            mark_period_stale(connection, site_row["id"], day, day)
    differing = sorted(
        day for day in archive_states if archive_states[day] != local_states.get(day)
    )
    for day in track(differing):
        try:
            _fetch_day(database, archive, transfer, day)
            recovery.days += 1
        except ConflictError as conflict:
            recovery.conflicts.append(f"{day} was not fetched: {conflict}")
    with archive.write() as connection:
        # The fingerprints hold the site's ids, which the fetched rows no longer have.
        part = synced_parts.c.part
        outdated = part.in_([table.name for table in reference_tables] + list(map(str, differing)))
        forget = synced_parts.update().filter_by(site_id=archived["id"]).where(outdated)
        connection.execute(forget.values(state="", blocks=[]))
    with database.write() as connection:
        count = max(site_row["sync_count"], archived["sync_count"])
        connection.execute(sites.update().filter_by(id=site_row["id"]).values(sync_count=count))
    recovery.rows = dict(+transfer.written)
    return recovery


def _merge_histories(database: Database, archive: Database, transfer: Transfer) -> list[str]:
    """Give each copy the other's entries and renamings, and return notes of the site's new names.

    Rows that differ are left for the caller to report, when it copies the reference tables.
    """
    archived, site_row, notes = transfer.source_site, transfer.target_site, []
    with archive.read() as connection:
        rows = read_history_rows(connection, archived["id"])
    if rows and archived["sync_count"] > site_row["sync_count"]:
        with database.write() as connection:
            notes = prepare_restored(connection, site_row["id"], rows)
            write_reference_rows(connection, transfer, settings_history, rows)
    with database.read() as connection:
        rows = read_history_rows(connection, site_row["id"])
    with sync_transaction(archive, archived) as connection:
        prepare_archive(connection, archived["id"], rows)
        write_reference_rows(connection, Transfer(site_row, archived), settings_history, rows)
    return notes


def _take_first_names(
    connection: sa.Connection, site_row: Row, archived_rows: Sequence[Row]
) -> None:
    """Give each channel that has no readings yet the name with which the archive's were hashed."""
    unused = [~sa.exists().where(t.c.channel_id == channels.c.id) for t in (sweeps, power_means)]
    for row in archived_rows:
        key = {"site_id": site_row["id"], "tracer": row["tracer"], "number": row["number"]}
        same = channels.update().filter_by(**key).where(*unused)
        connection.execute(same.values(first_name=row["first_name"]))


def _fetch_day(database: Database, archive: Database, transfer: Transfer, when: date) -> None:
    with archive.read() as connection:
        day = read_day(connection, transfer.source_site, when)
    try:
        require_own_digests(day)
    except ConflictError as conflict:
        raise ConflictError(f"in the archive, {conflict}") from conflict
    site_row = transfer.target_site
    with database.write() as connection:
        write_measured(connection, transfer, day)
        write_derived(connection, transfer, day)
        # Neither side's verdict saw all that the day now has.
        mark_period_stale(connection, site_row["id"], when, when)


def _renumber_exclusions(
    connection: sa.Connection, site_row: Row, archived_rows: Sequence[Row]
) -> list[str]:
    """Renumber each exclusion entered since the restore that took the number of a lost one."""
    entered = {row["number"]: row["entered_at"] for row in archived_rows}
    local_rows = connection.execute(exclusions.select().filter_by(site_id=site_row["id"])).all()
    number = max([0, *entered, *(row.number for row in local_rows)])
    notes = []
    for row in local_rows:
        if entered.get(row.number, row.entered_at) != row.entered_at:
            number += 1
            connection.execute(exclusions.update().filter_by(id=row.id).values(number=number))
            notes.append(f"Exclusion {row.number}, entered since the restore, is now {number}")
    return notes


def _describe_deployments(connection: sa.Connection, site_row: Row) -> list[str]:
    def stamp(instant: float | None) -> str:
        if instant is None:
            return "further notice"
        return f"{local_time(instant, site_row['utc_offset']):%Y-%m-%d %H:%M}"

    return [
        f"{row['module']} on channel {row['channel']} at tilt {row['tilt']:g} from "
        f"{stamp(row['start_time'])} until {stamp(row['end_time'])}"
        for row in deployments_in(connection, site_row["id"], 0, 1e10)
    ]
