"""Gathers the entries of all copies into the new database, each from wherever it is intact."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from daq.config.history import SettingEntry
from daq.core.location import local_time
from daq.store import schema
from daq.store.archive.history import BEGINNINGS, lacking_renames
from daq.store.archive.plan import MUTABLE_COLUMNS, SYNC_MODES, SyncMode
from daq.store.archive.transfer import Key, key_of
from daq.store.entry_digests import check_entries, confirmed, row_key
from daq.store.errors import BAD_CELL
from daq.store.relations import of_site, owner_link, portable
from daq.store.repair.copies import Copy, Origin
from daq.store.repair.plan import Plan, Taken
from daq.store.rows import Row, insert_ignoring_duplicates
from daq.store.schema import ENTRIES, settings_history, sites
from daq.store.settings_history import read_history
from daq.store.verify import PROCESSING_ENTRIES

Cells = dict[str, Any]

# Readings hang on these, and their digests will tell whether the damage matters.
_PARENTS = (sites, schema.modules, schema.channels, schema.logger_runs, schema.recipes)
_FROM_HISTORY = (schema.mountings, schema.indoor_measurements)
_DECISIVE = set(PROCESSING_ENTRIES) - {*_PARENTS, *_FROM_HISTORY}
# Copies that went separate ways may have given one number to different things.
_NUMBERED = {schema.exclusions: "number", schema.logger_runs: "generation"}
_NAMES = {
    schema.channels: ("tracers", "tracer"),
    schema.calibrations: ("tracers", "tracer"),
    schema.logger_runs: ("loggers", "logger"),
    schema.modules: ("modules", "name"),
}
_LONGEST_ROW = 300  # characters in a message


@dataclass(frozen=True)
class _Found:
    """Holds a copy's rows of one table, by how they compare with their digests."""

    copy: Copy
    intact: list[Cells]
    unknown: list[Cells]  # they have no digest
    damaged: dict[str, Cells | None]  # by key; None if it is missing or illegible


@dataclass
class _Table:
    """Holds the rows of one of the new database's tables while they are gathered."""

    connection: sa.Connection
    table: sa.Table
    plan: Plan
    next_id: int
    rows: dict[Key, Cells] = field(default_factory=dict)  # by natural key
    sources: dict[str, Copy] = field(default_factory=dict)  # by primary key
    is_changed: bool = False  # a row was replaced or lost, so stored verdicts may not hold

    def take(self, copy: Copy, own_id: int | None, row: Cells, wanted_id: int | None) -> bool:
        """Add a translated row unless it is there, note its new id, and say if it is there now."""
        held = self._match(copy, row) or self._add(copy, row, wanted_id)
        if held and own_id is not None:
            copy.ids.setdefault(self.table, {})[own_id] = held["id"]
        return held is not None

    def _match(self, copy: Copy, row: Cells) -> Cells | None:
        table, held = self.table, self.rows.get(key_of(self.table, row))
        if table is sites:
            held = held or next((s for s in self.rows.values() if s["name"] == row["name"]), None)
        if held is None:
            return None
        if number := _NUMBERED.get(table):
            same = (other for other in (held, *self.rows.values()) if self._is_same(row, other))
            if (found := next(same, None)) is None:
                row[number] = max(other[number] for other in self.rows.values()) + 1
                return None
            held = found
        if changes := self._changes(copy, row, held):
            key = {column.name: held[column.name] for column in table.primary_key}
            self.connection.execute(table.update().filter_by(**key).values(changes))
            held |= changes
        return held

    def _is_same(self, one: Row, other: Row) -> bool:
        if self.table is schema.exclusions:
            return bool(one["entered_at"] == other["entered_at"])
        return not self._differences(one, other).keys() - {"generation"}

    def _differences(self, row: Row, held: Row) -> Cells:
        ignored = {"id", "first_name", *MUTABLE_COLUMNS.get(self.table.name, ())}
        return {
            name: value
            for name, value in row.items()
            if name not in ignored and _comparable(value) != _comparable(held[name])
        }

    def _changes(self, copy: Copy, row: Row, held: Row) -> Cells:
        """Return what another copy's version of a row corrects."""
        table = self.table
        if table is sites:
            return {"sync_count": max(row["sync_count"], held["sync_count"])}
        if table is schema.alarms:
            return {"end_time": held["end_time"] or row["end_time"]}
        if copy.origin is Origin.SITE:  # the newest, so it has what may change
            fixed = SYNC_MODES[table.name] is SyncMode.APPEND_ONLY
            names = MUTABLE_COLUMNS.get(table.name, ()) if fixed else row.keys() - {"id"}
            return {name: row[name] for name in names if row[name] != held[name]}
        # An entry never changes. If it has, that was before it had a digest.
        is_from_site = self.sources[row_key(table, held)].origin is Origin.SITE
        if table in _DECISIVE - {settings_history} and is_from_site and not copy.is_suspect:
            changes = self._differences(row, held)
            changes.pop(_NUMBERED.get(table, ""), None)
            if changes:
                self.is_changed = True
                self.plan.damage.append(f"{_name(table, held)} differs from that in {copy.name}")
                self.sources[row_key(table, held)] = copy
            return changes
        return {}

    def _add(self, copy: Copy, row: Cells, wanted_id: int | None) -> Cells | None:
        if "id" in row:
            if wanted_id is None or str(wanted_id) in self.sources:
                wanted_id, self.next_id = self.next_id, self.next_id + 1
            row["id"] = wanted_id
            self.next_id = max(self.next_id, wanted_id + 1)
        statement = insert_ignoring_duplicates("sqlite", self.table)
        if not self.connection.execute(statement, row).rowcount:
            return None
        self.rows[key_of(self.table, row)] = row
        self.sources[row_key(self.table, row)] = copy
        return row


def gather_entries(
    connection: sa.Connection, copies: Sequence[Copy], own_site: Row, plan: Plan
) -> None:
    """Fill the new database's entries, and each copy's `ids`.

    `own_site` is the row that the site gets if no copy has one with its identity.
    """
    renames: dict[Copy, dict[int, list[SettingEntry]]] = {copy: {} for copy in copies}
    for table in ENTRIES:
        found = [_read(copy, table, own_site) for copy in copies]
        if table is schema.channels and found:
            _recall_channels(connection, found[0])
        used = (k for f in found if f.copy.shares_ids for k in _ids_in(table, f))
        gathered = _Table(connection, table, plan, max(used, default=0) + 1)
        for one in found:
            _take_intact(gathered, one, found[0], renames[one.copy])
        for one in found:
            _take_doubtful(gathered, one, renames[one.copy])
        if table is sites:
            _find_own_site(gathered, found, own_site)
        if table is settings_history:
            renames = {copy: _lacking(copy, list(gathered.rows.values())) for copy in copies}
        counts = Counter(gathered.sources.values())
        plan.taken += [Taken(c.name, table.name, None, counts[c]) for c in copies[1:] if counts[c]]
        for one in found if table in _DECISIVE else ():
            known = len(one.intact) + len(one.unknown) + len(one.damaged)
            one.copy.has_all_entries &= known >= len(gathered.rows) and not gathered.is_changed


def _read(copy: Copy, table: sa.Table, own_site: Row) -> _Found:
    query = table.select().order_by(*table.primary_key)
    if copy.origin is Origin.ARCHIVE and table is sites:
        query = query.filter_by(identity=own_site["identity"])
    elif copy.origin is Origin.ARCHIVE and owner_link(table):
        query = query.where(
            sa.or_(False, *(of_site(table, key) for key in copy.ids.get(sites, ())))
        )
    rows = {row_key(table, row): row for row in copy.rows(query)}
    with copy.database.read() as connection:
        check = check_entries(connection, table)
    intact = [row for key, row in rows.items() if key in check.intact]
    if copy.origin is Origin.ARCHIVE:  # whose own damage may be another site's
        return _Found(copy, intact, [], {})
    damaged = {key: rows.get(key) for key in sorted(check.altered | check.missing)}
    return _Found(copy, intact, [rows[key] for key in rows if key in check.unknown], damaged)


def _recall_channels(connection: sa.Connection, found: _Found) -> None:
    """Work out damaged channels from the history of settings, since every sweep hangs on one."""
    guesses = []
    for own_id, site_id in found.copy.ids.get(sites, {}).items() if found.damaged else ():
        with suppress(*BAD_CELL):  # a history that cannot be used is replaced, and that is reported
            history = read_history(connection, site_id)
            guesses += [
                {
                    "id": int(key),
                    "site_id": own_id,
                    "tracer": tracer,
                    "number": number,
                    "first_name": first,
                }
                for tracer, number in {
                    (s.mounting.tracer, s.mounting.channel) for s in history.stays
                }
                for first in (None, *history.former_names("tracers", tracer))
                for key in filter(str.isdecimal, found.damaged)
            ]
    with found.copy.database.read() as source:
        for row in confirmed(source, schema.channels, guesses):
            found.intact.append(dict(row))
            found.damaged.pop(str(row["id"]), None)


def _ids_in(table: sa.Table, found: _Found) -> list[int]:
    if "id" not in table.c:
        return []
    return [row["id"] for row in found.intact] + [int(k) for k in found.damaged if k.isdecimal()]


def _take_intact(
    gathered: _Table, found: _Found, first: _Found, renames: dict[int, list[SettingEntry]]
) -> None:
    copy, table = found.copy, gathered.table
    # The archive was sent its rows in the order of their ids, so those lacking fill the gaps.
    gaps = sorted(int(key) for key in first.damaged if key.isdecimal())
    has_other_beginning = table is settings_history and _begins_otherwise(gathered, found)
    for source in found.intact:
        own_id, row = source.get("id"), _prepared(copy, table, source, renames)
        if row is None or (has_other_beginning and row["kind"] in BEGINNINGS):
            if row is None and copy.origin is Origin.SITE and table not in _FROM_HISTORY:
                _lose(gathered, source, "what it refers to is lost")
            continue
        is_new = key_of(table, row) not in gathered.rows
        if copy.is_suspect and is_new and row_key(table, row) in gathered.sources:
            # A backup of release 0.1.0 has no digest that could tell of its damage.
            copy.ids.setdefault(table, {})[own_id or 0] = own_id or 0
            continue
        wanted = own_id if copy.shares_ids else None
        if copy.origin is Origin.ARCHIVE:
            wanted = next((key for key in gaps if str(key) not in gathered.sources), None)
        if not gathered.take(copy, own_id, row, wanted):
            _lose(gathered, source, f"it is from {copy.name}, and conflicts with another")


def _take_doubtful(gathered: _Table, found: _Found, renames: dict[int, list[SettingEntry]]) -> None:
    """Find a copy's damaged rows among the intact ones, and deal with those that are not."""
    copy, table = found.copy, gathered.table
    unknown = {row_key(table, row): row for row in found.unknown}
    for key, source in (found.damaged | unknown).items():
        own_id = int(key) if "id" in table.c and key.isdecimal() else None
        row = source and _prepared(copy, table, source, renames)
        held = gathered.rows.get(key_of(table, row)) if row else None
        if copy.shares_ids and key in gathered.sources:
            held = {"id": own_id}
        if held:
            if own_id is not None:
                copy.ids.setdefault(table, {})[own_id] = held["id"]
        elif copy.is_settled or (table in _FROM_HISTORY and key not in unknown):
            continue
        elif row and (key in unknown or table in _PARENTS):
            if gathered.take(copy, own_id, row, own_id if copy.shares_ids else None):
                gathered.plan.doubtful.append(f"{_name(table, row)}: {_content(row)}")
        elif source:
            _lose(gathered, source, "it was altered, and no copy has it")
        elif table is not sites and not unknown:  # or else only its key has been altered
            gathered.is_changed = True
            gathered.plan.lost.append(f"{table.name}, row {key}: no copy has it")


def _lose(gathered: _Table, row: Row, why: str) -> None:
    gathered.is_changed = True
    gathered.plan.lost.append(f"{_name(gathered.table, row)}: {why}. It reads: {_content(row)}")


def _find_own_site(gathered: _Table, found: Sequence[_Found], own_site: Row) -> None:
    """Give the site a row if it has lost its own. A database's first site is its own."""
    held = (row for row in gathered.rows.values() if row["name"] == own_site["name"])
    row = gathered.rows.get((own_site["identity"],)) or next(held, None)
    if row is None and found:
        gathered.take(found[0].copy, None, dict(own_site), 1)
        row = gathered.rows[own_site["identity"],]
    for one in found:
        if row and not one.copy.ids.get(sites) and one.copy.origin is not Origin.ARCHIVE:
            one.copy.ids[sites] = {1: row["id"]}


def _prepared(
    copy: Copy, table: sa.Table, source: Row, renames: dict[int, list[SettingEntry]]
) -> Cells | None:
    """Return the row with the new ids, and with any renaming that the copy has not had."""
    row = copy.translate(table, source)
    if row and table is sites and copy.origin is Origin.ARCHIVE:
        row |= {"local": True, "synced_at": None}
    if row and table in _NAMES:
        kind, column = _NAMES[table]
        for rename in renames.get(row["site_id"], ()):
            if rename.key == (kind, row[column]):
                if "first_name" in row:
                    row["first_name"] = row["first_name"] or row[column]
                row[column] = rename.value
    return row


def _begins_otherwise(gathered: _Table, found: _Found) -> bool:
    """Say whether a copy's history has a first version of its own, which would rewrite the past."""
    held = {row["entered_at"] for row in gathered.rows.values() if row["kind"] in BEGINNINGS}
    own = {row["entered_at"] for row in found.intact if row["kind"] in BEGINNINGS}
    return bool(held) and not held & own


def _lacking(copy: Copy, history: Sequence[Row]) -> dict[int, list[SettingEntry]]:
    """Return the renamings that a copy has not had, by site."""
    known, lacking = set(copy.ids.get(settings_history, {}).values()), {}
    for site_id in {row["site_id"] for row in history}:
        rows = [row for row in history if row["site_id"] == site_id]
        try:
            lacking[site_id] = lacking_renames([row for row in rows if row["id"] in known], rows)
        except BAD_CELL:
            continue  # a history that cannot be used is replaced, and that is reported
    return lacking


def _comparable(value: object) -> object:
    return portable(value) if isinstance(value, str) else value


def _name(table: sa.Table, row: Row) -> str:
    return f"{table.name}, row {row_key(table, row)}"


def _content(row: Row) -> str:
    cells = (
        f"{name} {local_time(value, 0):%Y-%m-%d %H:%M} UTC"
        if _is_time(name, value)
        else f"{name} {value}"
        for name, value in row.items()
        if value not in (None, "") and name not in ("id", "site_id", "digest")
    )
    return " ".join(", ".join(cells).split())[:_LONGEST_ROW]


def _is_time(name: str, value: object) -> bool:
    return name.endswith(("time", "_at")) and isinstance(value, float) and 0 < value < 1e10
