"""Sends the archive what it lacks. Each day is one transaction, so a sync resumes by itself."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.store.archive.connection import (
    BusyError,
    count_sync,
    open_archive,
    sites_to_copy,
    sync_transaction,
)
from daq.store.archive.days import (
    day_states,
    links_are_known,
    read_day,
    require_own_digests,
    write_derived,
    write_measured,
)
from daq.store.archive.history import prepare_archive
from daq.store.archive.plan import SYNC_MODES, SyncMode
from daq.store.archive.reference_tables import (
    describe_refused,
    map_reference_ids,
    read_reference_tables,
    write_reference_rows,
)
from daq.store.archive.transfer import ConflictError, Transfer, blocks, fingerprint
from daq.store.database import Database
from daq.store.derived_digests import DERIVED
from daq.store.errors import UNREADABLE, reason_of
from daq.store.health import note_daemon_run
from daq.store.rows import Row, upsert
from daq.store.schema import (
    ENTRIES,
    channels,
    logger_runs,
    modules,
    recipes,
    settings_history,
    sites,
    synced_parts,
)
from daq.store.site import Site
from daq.store.verify import Track, check_day, check_entry_tables

_MAX_LISTED = 5
_NAMING = (sites, settings_history, modules, channels, logger_runs, recipes)  # days hang on these
_DAMAGED = "Run `pvbed verify`, and then `pvbed repair`"


@dataclass
class SyncResult:
    """Holds what was sent for one site, and what was refused."""

    site: str
    days: int = 0
    rows: dict[str, int] = field(default_factory=dict)  # written, by table
    conflicts: list[str] = field(default_factory=list)


class SyncError(PvbedError):
    """Some rows or days were refused. Everything else was copied."""

    def __init__(self, results: list[SyncResult]) -> None:
        conflicts = [
            f"{result.site}: {conflict}." for result in results for conflict in result.conflicts
        ]
        rest = [f"And {len(conflicts) - _MAX_LISTED} more."] if len(conflicts) > _MAX_LISTED else []
        super().__init__(" ".join(conflicts[:_MAX_LISTED] + rest))
        self.results = results


def sync_site(
    site: Site,
    stopping: threading.Event | None = None,
    *,
    migrate: bool = False,
    track: Track = iter,
) -> list[SyncResult]:
    """Copy every site in the site's database, and record the outcome for `pvbed status`.

    Returns an empty list if it was stopped, or if the daemon called it (with `stopping`) while
    another sync is running.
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
        _record_health(site, str(failure))
        raise failure from error
    except PvbedError as error:
        if site.settings.archive:
            _record_health(site, str(error))
        raise
    _record_health(site, "")
    return results


def synced_days(connection: sa.Connection, site_id: int) -> dict[date, str]:
    """Return the state that each day had at the site when it was last copied."""
    return {
        date.fromisoformat(part): state
        for part, state in _states(connection, site_id).items()
        if part[0].isdigit()
    }


def _record_health(site: Site, error: str) -> None:
    with site.database.write() as connection:
        now = site.clock()
        note_daemon_run(connection, site.site_id, "sync", now, error)


def _copy_site(
    site: Site, archive: Database, site_row: Row, stopping: threading.Event | None, track: Track
) -> SyncResult:
    database = site.database
    # Or readings could be filed in the archive under the wrong name.
    if findings := check_entry_tables(database, _NAMING):
        return SyncResult(site_row["name"], conflicts=[f"{f}. {_DAMAGED}" for f in findings])
    try:
        transfer = Transfer(site_row, count_sync(database, archive, site_row["id"]))
    except ConflictError as conflict:
        return SyncResult(site_row["name"], conflicts=[str(conflict)])
    result = SyncResult(
        site_row["name"], conflicts=_send_reference_tables(database, archive, transfer)
    )
    with database.read() as connection:
        local_states = day_states(connection, site_row["id"])
    with archive.read() as connection:
        archive_states = synced_days(connection, transfer.target_site["id"])
    changed = [
        day
        for day in local_states.keys() | archive_states.keys()
        if local_states.get(day) != archive_states.get(day)
    ]
    # The newest first, because after a backlog those are the days that people wait for.
    for day in track(sorted(changed, reverse=True)):
        if stopping and stopping.is_set():
            return result
        try:
            _send_day(database, archive, transfer, day)
            result.days += 1
        except ConflictError as conflict:
            result.conflicts.append(f"{day} was not copied: {conflict}")
    # Counted again, so that a backup taken during this sync is known to be older than its end.
    target = count_sync(database, archive, site_row["id"])
    if not result.conflicts:
        with sync_transaction(archive, target) as connection:
            done = sites.update().filter_by(id=target["id"]).values(synced_at=site.clock())
            connection.execute(done)
    result.rows = dict(+transfer.written)
    return result


def _send_reference_tables(database: Database, archive: Database, transfer: Transfer) -> list[str]:
    site_row = transfer.target_site
    damaged = check_entry_tables(database, [table for table in ENTRIES if table not in _NAMING])
    with database.read() as connection:
        reference_tables = read_reference_tables(
            connection, transfer.source_site["id"], without=[finding.table for finding in damaged]
        )
    with archive.read() as connection:
        states = _states(connection, site_row["id"], [table.name for table in reference_tables])
    conflicts = [f"{finding}. {_DAMAGED}" for finding in damaged]
    for table, rows in reference_tables.items():
        parts = blocks(table, rows)
        state, refused = fingerprint(*parts), []
        if state != states.get(table.name, fingerprint()):
            with sync_transaction(archive, site_row) as connection:
                if table is settings_history:
                    prepare_archive(connection, site_row["id"], rows)
                whole = table is settings_history or SYNC_MODES[table.name] is SyncMode.MIRRORED
                sent = () if whole else _sent_blocks(connection, site_row, table.name)
                changed = [row for name, part in parts.items() if name not in sent for row in part]
                if refused := write_reference_rows(connection, transfer, table, changed):
                    conflicts.append(describe_refused(table, refused))
                else:
                    _save_part(connection, site_row, table.name, state, list(parts))
        map_reference_ids(archive, transfer, table, rows, refused)
    return conflicts


def _send_day(database: Database, archive: Database, transfer: Transfer, when: date) -> None:
    try:
        with database.read() as connection:
            day = read_day(connection, transfer.source_site, when)
        require_own_digests(day)
    except UNREADABLE as error:
        raise ConflictError(f"a row cannot be read ({reason_of(error)}). {_DAMAGED}") from error
    except ConflictError as conflict:
        raise ConflictError(f"{conflict}. {_DAMAGED}") from conflict
    if findings := check_day(database, transfer.source_site["id"], when, DERIVED):
        raise ConflictError(f"its {findings[0].table}: {findings[0].problem}. {_DAMAGED}")
    if not links_are_known(transfer, day):
        _send_reference_tables(database, archive, transfer)
    site_row, part, before = transfer.target_site, when.isoformat(), transfer.written.copy()
    try:
        with sync_transaction(archive, site_row) as connection:
            if write_measured(connection, transfer, day) != day.digests or not day.state:
                raise ConflictError(
                    "its measurements would not give its digest in the archive. Run `pvbed "
                    "verify`; if that finds nothing, `pvbed sync --recover`"
                )
            block_names = write_derived(
                connection, transfer, day, _sent_blocks(connection, site_row, part)
            )
            _save_part(connection, site_row, part, day.state, block_names)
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


def _sent_blocks(connection: sa.Connection, site_row: Row, part: str) -> set[str]:
    query = sa.select(synced_parts.c.blocks).filter_by(site_id=site_row["id"], part=part)
    return set(connection.scalar(query) or ())


def _save_part(
    connection: sa.Connection, site_row: Row, part: str, state: str, sent: list[str]
) -> None:
    row = {"site_id": site_row["id"], "part": part, "state": state, "blocks": sent}
    upsert(connection, synced_parts, row)
