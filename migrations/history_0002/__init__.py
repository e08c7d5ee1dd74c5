"""Works out the history of settings that revision 0002 gives a database of release 0.1.0.

That release judged each day with whatever site.toml held at that moment. The history gives each day
those settings, so that judging it again changes nothing. What the database does not show, such as
an instrument's address, is left out, and pvbed takes it from site.toml on first use.
"""

import json
import math
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from migrations.history_0002.entries import Entry
from migrations.history_0002.loggers import logger_entries
from migrations.history_0002.modules import module_entries
from migrations.history_0002.recipes import recipe_entries
from migrations.history_0002.stored import StoredSite, read_sites

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def add_histories(connection: sa.Connection, settings_history: sa.Table) -> None:
    """Store a history for each site that pvbed has run. Those from NREL files get none."""
    for site in read_sites(connection):
        entries = [*recipe_entries(site), *logger_entries(site), *module_entries(site)]
        if rows := [_row(site, position, entry) for position, entry in enumerate(entries)]:
            connection.execute(settings_history.insert(), rows)


def _row(site: StoredSite, position: int, entry: Entry) -> dict[str, Any]:
    return {
        "site_id": site.row["id"],
        "entered_at": _timestamp(site.row["registered_at"]),
        "position": position,
        "entered_by": "pvbed",
        "reason": "Worked out from the stored results at the upgrade",
        "kind": "migrated",
        "description": entry.description,
        "setting": json.dumps(entry.key),
        "value": json.dumps(entry.value),
        "start_time": _timestamp(entry.start),
        "end_time": _timestamp(entry.end),
    }


def _timestamp(instant: float) -> datetime | None:
    return _EPOCH + timedelta(seconds=instant) if math.isfinite(instant) else None
