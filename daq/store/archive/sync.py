"""Sends the archive what it lacks. Each day is one transaction, so a sync resumes by itself."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.store.archive.connection import BusyError, claim, open_archive, sites_to_copy, writing
from daq.store.archive.days import (
    day_states,
    links_are_known,
    read_day,
    write_derived,
    write_measured,
)
from daq.store.archive.plan import SYNC_MODES, SyncMode
from daq.store.archive.reference_tables import (
    describe,
    learn_undated_ids,
    read_undated,
    write_undated,
)
from daq.store.archive.transfer import ConflictError, Transfer, blocks, fingerprint
from daq.store.database import Database
from daq.store.health import note_own_run
from daq.store.rows import Row, upsert
from daq.store.schema import sites, synced_parts
from daq.store.site import Site
from daq.store.verify import Track

_MOST_LISTED = 5


@dataclass
class SyncResult:
    site: str
    days: int = 0
    rows: dict[str, int] = field(default_factory=dict)  # written, by table
    conflicts: list[str] = field(default_factory=list)


class SyncError(PvbedError):
    """Some things were refused. All else was copied."""

    def __init__(self, results: list[SyncResult]) -> None:
        found = [f"{one.site}: {conflict}." for one in results for conflict in one.conflicts]
        more = [f"And {len(found) - _MOST_LISTED} more."] if len(found) > _MOST_LISTED else []
        super().__init__(" ".join(found[:_MOST_LISTED] + more))
        self.results = results


def sync_site(
    site: Site,
    stopping: threading.Event | None = None,
    *,
    migrate: bool = False,
    track: Track = iter,
) -> list[SyncResult]:
    """Copy every site of the station's database, and note for `pvbed status` how it went.

    Returns nothing if it was stopped, or if it is the daemon's and another sync is running.
    """
    try:
        with open_archive(site, migrate=migrate) as archive:
            results = []
            for site_row in sites_to_copy(site):
                results.append(_copy_site(site, archive, site_row, stopping, track))
                if stopping and stopping.is_set():
                    return []
        if any(result.conflicts for result in results):
            raise SyncError(results)
    except BusyError:
        if stopping:
            return []
        raise
    except OSError as error:  # of the password's file, or the lock's
        failure = PvbedError(f"{error.filename}: {error.strerror}.")
        _note(site, str(failure))
        raise failure from error
    except PvbedError as error:
        if site.settings.archive:
            _note(site, str(error))
        raise
    _note(site, "")
    return results


def synced_days(connection: sa.Connection, site_id: int) -> dict[date, str]:
    """The state that each day had at the site when it was last copied."""
    return {
        date.fromisoformat(part): state
        for part, state in _states(connection, site_id).items()
        if part[0].isdigit()
    }


def _note(site: Site, error: str) -> None:
    with site.database.write() as connection:
        now = site.clock()
        note_own_run(connection, site.site_id, "sync", now, error)


def _copy_site(
    site: Site, archive: Database, site_row: Row, stopping: threading.Event | None, track: Track
) -> SyncResult:
    database = site.database
    try:
        transfer = Transfer(site_row, claim(database, archive, site_row["id"]))
    except ConflictError as conflict:
        return SyncResult(site_row["name"], conflicts=[str(conflict)])
    result = SyncResult(site_row["name"], conflicts=_send_undated(database, archive, transfer))
    with database.read() as connection:
        here = day_states(connection, site_row["id"])
    with archive.read() as connection:
        there = synced_days(connection, transfer.target_site["id"])
    changed = [day for day in here.keys() | there.keys() if here.get(day) != there.get(day)]
    # The newest first: they are what a backlog's readers wait for.
    for day in track(sorted(changed, reverse=True)):
        if stopping and stopping.is_set():
            return result
        try:
            _send_day(database, archive, transfer, day)
            result.days += 1
        except ConflictError as conflict:
            result.conflicts.append(f"{day} was not copied: {conflict}")
    # Counted again, so that a backup taken during this sync is known to be older than its end.
    target = claim(database, archive, site_row["id"])
    if not result.conflicts:
        with writing(archive, target) as connection:
            done = sites.update().filter_by(id=target["id"]).values(synced_at=site.clock())
            connection.execute(done)
    result.rows = dict(+transfer.written)
    return result


def _send_undated(database: Database, archive: Database, transfer: Transfer) -> list[str]:
    site_row = transfer.target_site
    with database.read() as connection:
        undated = read_undated(connection, transfer.source_site["id"])
    with archive.read() as connection:
        states = _states(connection, site_row["id"], [table.name for table in undated])
    conflicts = []
    for table, rows in undated.items():
        parts = blocks(table, rows)
        state, refused = fingerprint(*parts), []
        if state != states.get(table.name, fingerprint()):
            with writing(archive, site_row) as connection:
                mirrored = SYNC_MODES[table.name] is SyncMode.MIRRORED
                sent = () if mirrored else _sent(connection, site_row, table.name)
                changed = [row for name, part in parts.items() if name not in sent for row in part]
                if refused := write_undated(connection, transfer, table, changed):
                    conflicts.append(describe(table, refused))
                else:
                    _remember(connection, site_row, table.name, state, list(parts))
        learn_undated_ids(archive, transfer, table, rows, refused)
    return conflicts


def _send_day(database: Database, archive: Database, transfer: Transfer, when: date) -> None:
    try:
        with database.read() as connection:
            day = read_day(connection, transfer.source_site, when)
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        raise ConflictError(f"a row cannot be read ({error}). Run `pvbed verify`") from error
    if not links_are_known(transfer, day):
        _send_undated(database, archive, transfer)
    site_row, part, before = transfer.target_site, when.isoformat(), transfer.written.copy()
    try:
        with writing(archive, site_row) as connection:
            if write_measured(connection, transfer, day) != day.digests or not day.state:
                raise ConflictError(
                    "its measurements would not give its digest in the archive. Run `pvbed "
                    "verify`; if that finds nothing, `pvbed sync --recover`"
                )
            present = write_derived(connection, transfer, day, _sent(connection, site_row, part))
            _remember(connection, site_row, part, day.state, present)
    except ConflictError:
        transfer.written = before
        raise


def _states(
    connection: sa.Connection, site_id: int, parts: Sequence[str] | None = None
) -> dict[str, str]:
    query = sa.select(*synced_parts.c["part", "state"]).filter_by(site_id=site_id)
    if parts is not None:
        query = query.where(synced_parts.c.part.in_(parts))
    return {row.part: row.state for row in connection.execute(query)}


def _sent(connection: sa.Connection, site_row: Row, part: str) -> set[str]:
    query = sa.select(synced_parts.c.blocks).filter_by(site_id=site_row["id"], part=part)
    return set(connection.scalar(query) or ())


def _remember(
    connection: sa.Connection, site_row: Row, part: str, state: str, sent: list[str]
) -> None:
    row = {"site_id": site_row["id"], "part": part, "state": state, "blocks": sent}
    upsert(connection, synced_parts, row)
