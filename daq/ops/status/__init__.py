"""Is everything working?

Importing SQLAlchemy, numpy and the settings takes longer than all the rest of `pvbed status`. So
the status is read in plain SQL, and what it needs of the settings is kept between calls.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from daq.ops.status.model import Status, TaskStatus
from daq.ops.status.plan import kept_plan, plan_of
from daq.ops.status.reading import status_by

if TYPE_CHECKING:
    from daq.store.site import Site

__all__ = ["Status", "TaskStatus", "quick_status", "read_status"]

_TIMEOUT = 5.0  # s


def read_status(site: "Site") -> Status:
    plan = plan_of(site)
    with site.database.read() as connection:
        return status_by(
            lambda sql: connection.exec_driver_sql(sql).all(), plan, site.folder, site.clock()
        )


def quick_status(folder: Path, now: float) -> Status | None:
    """None if the site must be opened properly, which then names whatever is wrong."""
    plan = kept_plan(folder)
    if plan is None:
        return None
    address = f"{(folder / plan.database).resolve().as_uri()}?mode=rw"
    try:
        with closing(sqlite3.connect(address, uri=True, timeout=_TIMEOUT)) as database:
            database.execute("BEGIN")
            query = "SELECT version_num, identity FROM alembic_version, sites WHERE id = ?"
            if database.execute(query, [plan.site_id]).fetchall() != [(plan.schema, plan.identity)]:
                return None
            return status_by(lambda sql: database.execute(sql).fetchall(), plan, folder, now)
    except sqlite3.Error:
        return None
