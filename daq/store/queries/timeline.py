"""Reads the view `history`, and follows a module in it through its renamings."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from daq.config.history import EntryKind
from daq.store.schema import modules, settings_history
from daq.store.views import view

SETTINGS_KINDS = ("settings", "correction", "rename", "mounting")  # the rows of `settings_history`


@dataclass(frozen=True)
class HistoryRow:
    """Holds one row of the view `history`. A period that has no start or no end is open there."""

    site: str
    entered_at: float
    position: int
    kind: str
    subject: str | None
    module: str | None
    description: str
    start_time: float | None
    end_time: float | None
    entered_by: str | None
    reason: str | None


@dataclass(frozen=True)
class _Renaming:
    entered_at: float
    position: int
    old: str
    new: str


def read_timeline(connection: sa.Connection, site_id: int, site_name: str) -> list[HistoryRow]:
    """Return a site's rows, oldest first, each with today's name of its module."""
    history, renamings = view(connection, "history"), _renamings(connection, site_id)
    order = history.c["entered_at", "position", "start_time", "description"]
    query = history.select().filter_by(site=site_name).order_by(*order)
    rows = [HistoryRow(**row) for row in connection.execute(query).mappings()]
    return [
        replace(row, module=_name_today(row.module, renamings, row.entered_at, row.position))
        if row.module and row.kind in SETTINGS_KINDS
        else row
        for row in rows
    ]


def set_up_times(connection: sa.Connection, site_id: int) -> set[float]:
    """Return when the settings were first recorded or upgraded, which changed nothing."""
    kinds = [kind.value for kind in (EntryKind.FIRST, EntryKind.MIGRATED, EntryKind.COMPLETED)]
    query = sa.select(settings_history.c.entered_at).filter_by(site_id=site_id)
    return set(connection.scalars(query.where(settings_history.c.kind.in_(kinds)).distinct()))


def module_names(connection: sa.Connection, site_id: int) -> dict[str, str]:
    """Return today's name of each module, by every name that it has had.

    A name that has been used again means the module that had it last.
    """
    renamings = _renamings(connection, site_id)
    former = {r.old: _name_today(r.old, renamings, r.entered_at, r.position) for r in renamings}
    present = connection.scalars(sa.select(modules.c.name).filter_by(site_id=site_id))
    return former | {name: name for name in present}


def _renamings(connection: sa.Connection, site_id: int) -> list[_Renaming]:
    query = settings_history.select().filter_by(site_id=site_id, kind=EntryKind.RENAME.value)
    rows = connection.execute(query.order_by(*settings_history.c["entered_at", "position"]))
    return [
        _Renaming(row.entered_at, row.position, key[1], json.loads(row.value))
        for row in rows
        if (key := json.loads(row.setting))[0] == "modules"
    ]


def _name_today(name: str, renamings: Sequence[_Renaming], entered_at: float, position: int) -> str:
    """Return what has become of the name that a module had when an entry was made."""
    for renaming in renamings:
        is_later = (renaming.entered_at, renaming.position) >= (entered_at, position)
        if is_later and renaming.old == name:
            name = renaming.new
    return name
