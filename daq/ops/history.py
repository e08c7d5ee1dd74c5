"""Selects from the timeline of who changed what."""

import math
from collections.abc import Collection
from datetime import date, datetime, time
from enum import StrEnum

from daq.core.errors import PvbedError
from daq.core.location import DAY, instant_of
from daq.store.database import Database
from daq.store.queries.export import Selection, selected_sites
from daq.store.queries.timeline import SETTINGS_KINDS, HistoryRow, module_names, read_timeline


class HistoryKind(StrEnum):
    """Names the kinds of entry. Each includes its undoings, such as `exclusion_undone`."""

    SETTINGS = "settings"
    CORRECTION = "correction"
    RENAME = "rename"
    MOUNTING = "mounting"
    CALIBRATION = "calibration"
    EXCLUSION = "exclusion"
    LOG = "log"
    IMPORT = "import"
    SWEEP = "sweep"
    PAUSE = "pause"
    RESUME = "resume"
    LOAD = "load"
    ACKNOWLEDGE = "acknowledge"
    SHELVE = "shelve"


def list_history(
    database: Database, selection: Selection, kinds: Collection[HistoryKind] = ()
) -> list[tuple[HistoryRow, float]]:
    """Return the selected rows, oldest first, each with its site's offset from UTC."""
    selected, known = [], set[str]()
    with database.read() as connection:
        for site in selected_sites(connection, Selection(sites=selection.sites)):
            names, offset = module_names(connection, site["id"]), site["utc_offset"]
            known |= names.keys()
            modules = {names[name] for name in selection.modules if name in names}
            start, end = _start_of(selection.first, offset), _start_of(selection.last, offset) + DAY
            selected += [
                (row, offset)
                for row in read_timeline(connection, site["id"], site["name"])
                if (not kinds or row.kind.partition("_")[0] in kinds)
                and (not selection.modules or row.module in modules)
                and _concerns(row, start, end)
            ]
    for name in selection.modules:
        if name not in known:
            raise PvbedError(f"There is no module {name}. The modules: {', '.join(sorted(known))}.")
    return sorted(selected, key=lambda pair: pair[0].entered_at)


def _start_of(day: date, utc_offset: float) -> float:
    return instant_of(datetime.combine(day, time()), utc_offset)


def _concerns(row: HistoryRow, start: float, end: float) -> bool:
    """Say whether a row was entered in the period, or holds for part of it."""
    if start <= row.entered_at < end:
        return True
    first = -math.inf if row.start_time is None else row.start_time
    last = math.inf if row.end_time is None else row.end_time
    # These have no end of their own, so every one that was ever made would be listed.
    endless = row.kind in (*SETTINGS_KINDS, HistoryKind.PAUSE, HistoryKind.LOAD)
    goes_on = endless and last == math.inf and max(first, row.entered_at) < start
    overlaps = start <= first < end or first < start < last
    # A name is given for all time, and changes no data.
    is_naming = row.kind == HistoryKind.RENAME or (
        row.kind == HistoryKind.SETTINGS and row.module and (first, last) == (-math.inf, math.inf)
    )
    return overlaps and not goes_on and not is_naming
