"""How each table reaches the archive. Keys, links and order are read from the schema."""

from enum import Enum, auto

import sqlalchemy as sa

from daq.store.digests import MEASURED
from daq.store.schema import metadata


class SyncMode(Enum):
    # Without regard to days:
    KEPT = auto()  # rows are added; one that differs from the archive's is refused
    UPDATED = auto()  # rows are added or changed
    MIRRORED = auto()  # rows are added, changed or removed
    # Day by day:
    MEASURED = auto()  # rows are added, and must then give the day's digest
    DERIVED = auto()  # a row for each measured row, written over the archive's
    VERDICTS = auto()  # the day's rows take the place of the archive's


SYNC_MODES = {
    **dict.fromkeys(("channels", "logger_runs", "recipes", "curve_rules", "events"), SyncMode.KEPT),
    **dict.fromkeys(("calibrations", "maintenance_entries", "accepted_code"), SyncMode.KEPT),
    **dict.fromkeys(("calibration_withdrawals", "fitted_models"), SyncMode.KEPT),
    **dict.fromkeys(("exclusions", "restorations", "published_headers"), SyncMode.KEPT),
    **dict.fromkeys(("modules", "alarms"), SyncMode.UPDATED),
    "mountings": SyncMode.MIRRORED,
    **dict.fromkeys((table.name for table in MEASURED), SyncMode.MEASURED),
    **dict.fromkeys(("weather_values", "curve_results", "power_results"), SyncMode.DERIVED),
    **dict.fromkeys(("days", "day_checks", "module_days"), SyncMode.VERDICTS),
}

# The columns of KEPT tables that may change all the same.
CHANGING = {
    "logger_runs": {"sources"},
    "maintenance_entries": {"entered_at"},  # of one that was typed again after a restore
    "fitted_models": {"fitted_at", "code_version"},  # likewise
}


def tables(*ways: SyncMode) -> list[sa.Table]:
    """Each after those that it links to."""
    return [table for table in metadata.sorted_tables if SYNC_MODES.get(table.name) in ways]
