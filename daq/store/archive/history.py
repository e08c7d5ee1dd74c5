"""Readies one copy of a site for the other's history of settings, so that nothing is doubled.

Rows are matched by name. So a renaming is done in the target before any row is copied, in the
transaction that then stores its entry.
"""

import json
import math
from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from daq.config.history import INSTRUMENTS, MOUNTINGS, EntryKind, History, Key, SettingEntry
from daq.core.errors import PvbedError
from daq.store.days import mark_period_stale
from daq.store.digests import stored_digests
from daq.store.relations import read_portable
from daq.store.renames import apply_rename
from daq.store.rows import Row
from daq.store.schema import (
    exclusions,
    fitted_models,
    imports,
    indoor_measurements,
    module_days,
    modules,
    mountings,
    settings_history,
)

BEGINNINGS = (EntryKind.FIRST, EntryKind.MIGRATED, EntryKind.COMPLETED)


def read_history_rows(connection: sa.Connection, site_id: int) -> Sequence[Row]:
    """Return a site's rows of the history."""
    return read_portable(connection, settings_history, settings_history.c.site_id == site_id)


def prepare_archive(connection: sa.Connection, site_id: int, rows: Sequence[Row]) -> None:
    """Ready the archive for all the site's `rows`, which the caller must then store.

    The archive worked out its migrated rows from the days that it had, so the site's replace them.
    """
    stored = read_history_rows(connection, site_id)
    if _migrated(rows) and _migrated(rows) != _migrated(stored):
        _delete(connection, [row for row in stored if row["kind"] == EntryKind.MIGRATED])
        stored = read_history_rows(connection, site_id)
    for rename in lacking_renames(stored, rows):
        apply_rename(connection, site_id, rename.key[0], rename.key[1], rename.value)


def prepare_restored(connection: sa.Connection, site_id: int, rows: Sequence[Row]) -> list[str]:
    """Ready a restored site for all the archive's `rows`, and return a note of each renaming.

    What it has entered since the restore is made to follow them, as if they had never been lost.
    """
    stored = read_history_rows(connection, site_id)
    archived = {_content(row) for row in rows}
    own = _in_order([row for row in stored if _content(row) not in archived])
    # The edits of a site with no data hold for all time, so they would rewrite the archive's days.
    is_empty = not stored_digests(connection, site_id)
    kept = [row for row in own if not is_empty and row["kind"] not in BEGINNINGS]
    # A site.toml that is newer than the backup adds what the archive knows as renamed.
    added_at = {e.key: row["entered_at"] for row in kept if not (e := _entry(row)).renames}
    added = [row for row in kept if (e := _entry(row)).key[:2] in added_at and not e.renames]
    renames = lacking_renames([row for row in stored if row not in added], rows)
    _refuse_other_names(History(map(_entry, _in_order(stored))), kept, renames)
    _delete(connection, [row for row in own if row not in kept])
    _fit_after(connection, kept, History(map(_entry, _in_order(rows))), renames, added_at)
    for rename in renames:
        (table, old), new = rename.key, rename.value
        if table == "modules":
            _join_modules(connection, site_id, old, new)
        apply_rename(connection, site_id, table, old, new)
    return [f"Renamed as in the archive: {e.key[0]}.{e.key[1]} is {e.value}" for e in renames]


def lacking_renames(stored: Sequence[Row], rows: Sequence[Row]) -> list[SettingEntry]:
    """Return the renamings among `rows` that the copy with the `stored` rows has not had."""
    known = {(row["entered_at"], row["position"]) for row in stored}
    lacking = [row for row in rows if (row["entered_at"], row["position"]) not in known]
    before = History(map(_entry, _in_order(stored)))
    return before.plus(map(_entry, _in_order(lacking))).renames[len(before.renames) :]


def _refuse_other_names(local: History, own: list[Row], renames: list[SettingEntry]) -> None:
    own_names = {entry.key: entry.value for entry in map(_entry, own) if entry.renames}
    for rename in renames:
        (table, old), new = rename.key, rename.value
        problem = f"Nothing was fetched: {table}.{old} was renamed to {new} in the archive, but"
        if rename.key in own_names:
            raise PvbedError(
                f"{problem} to {own_names[rename.key]} here. Give it the archive's name with "
                "`pvbed apply --rename`, and recover again."
            )
        if table in INSTRUMENTS and {old, new} <= local.latest[table].keys():
            raise PvbedError(
                f"{problem} here {new} is another. Restore the backup into a new folder and "
                "recover there, or set the archive's copy aside."
            )


def _join_modules(connection: sa.Connection, site_id: int, old: str, new: str) -> None:
    """If the site has a module under both names, keep only the row of the old name."""
    query = sa.select(*modules.c["name", "id"]).filter_by(site_id=site_id)
    ids = {row.name: row.id for row in connection.execute(query)}
    if old in ids and new in ids:
        for table in (exclusions, fitted_models, imports):
            rows = table.update().filter_by(module_id=ids[new])
            connection.execute(rows.values(module_id=ids[old]))
        for table in (mountings, indoor_measurements, module_days):  # which are made again
            connection.execute(table.delete().filter_by(module_id=ids[new]))
        connection.execute(modules.delete().filter_by(id=ids[new]))
        mark_period_stale(connection, site_id)


def _fit_after(
    connection: sa.Connection,
    own: list[Row],
    archived: History,
    renames: list[SettingEntry],
    added_at: Mapping[Key, float],
) -> None:
    """Give the site's own entries the names and dates with which they can follow the archive's."""
    entries = [_entry(row) for row in own]
    known = {entry.key[1] for entry in archived.entries if entry.key[0] == "modules"}
    for index, (row, entered) in enumerate(zip(own, entries, strict=True)):
        if entered.renames:
            if entered in archived.renames:
                _delete(connection, [row])
            else:
                known.add(entered.value)
            continue
        repeated = [later for later in entries[index:] if later in archived.renames]
        lacking = [
            r for r in renames if row["entered_at"] < added_at.get((r.key[0], r.value), math.inf)
        ]
        (entry,) = History([entered, *repeated, *lacking]).entries
        changes = {"setting": json.dumps(entry.key), "value": json.dumps(entry.value)}
        table, is_whole = entry.key[0], len(entry.key) == 2
        if is_whole and table == "modules":
            known.add(entry.key[1])
        elif is_whole and table in INSTRUMENTS and entry.key[1] in archived.latest[table]:
            changes["start_time"] = row["entered_at"]  # it was added again, and has a past
        if table == MOUNTINGS and entry.key[1] not in known:
            _delete(connection, [row])  # of a module that only the site's own beginning had
        else:
            connection.execute(settings_history.update().filter_by(id=row["id"]).values(changes))


def _entry(row: Row) -> SettingEntry:
    """Return a row's key and value, which are all that a renaming looks at."""
    key = tuple(json.loads(row["setting"]))
    return SettingEntry(EntryKind(row["kind"]), key, json.loads(row["value"]))


def _in_order(rows: Sequence[Row]) -> list[Row]:
    return sorted(
        rows, key=lambda r: (r["kind"] != EntryKind.MIGRATED, r["entered_at"], r["position"])
    )


def _content(row: Row) -> tuple[object, ...]:
    return tuple(value for name, value in row.items() if name not in ("id", "site_id"))


def _migrated(rows: Sequence[Row]) -> set[tuple[object, ...]]:
    return {_content(row) for row in rows if row["kind"] == EntryKind.MIGRATED}


def _delete(connection: sa.Connection, rows: Sequence[Row]) -> None:
    ids = [row["id"] for row in rows]
    connection.execute(settings_history.delete().where(settings_history.c.id.in_(ids)))
