"""What the status needs of a site's settings, and the file in which that is kept."""

import hashlib
import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from daq import __version__
from daq.core.fileio import write_whole

if TYPE_CHECKING:
    from daq.store.site import Site

log = logging.getLogger(__name__)

PLAN_FILE = ".status-plan"  # only a cache


@dataclass(frozen=True)
class Plan:
    site: str
    utc_offset: float
    modules: list[str]
    tasks: list[tuple[str, str, float]]  # instrument, task, and s within which it gives new data
    own_tasks: dict[str, float]  # the daemon's, shown once they have run
    database: str
    schema: str
    site_id: int
    identity: str


def plan_of(site: "Site") -> Plan:
    from daq.acquire.schedule import planned_tasks
    from daq.core.location import DAY
    from daq.store.database import DATABASE_FILE
    from daq.store.schema import REVISION, sites

    settings, site_id = site.settings, site.site_id
    with site.database.read() as connection:
        site_row = connection.execute(sites.select().filter_by(id=site_id)).one()
    own = {"backup": DAY} if settings.backup.nightly else {}
    return Plan(
        settings.site.name,
        settings.site.utc_offset,
        list(settings.modules),
        [(task.instrument, task.name, task.fresh_every) for task in planned_tasks(settings)],
        own | ({"sync": settings.archive.every} if settings.archive else {}),
        *(DATABASE_FILE, REVISION),
        site_id=site_id,
        identity=site_row.identity,
    )


def fingerprint(folder: Path) -> str:
    """Of the settings and the release. Take it before the settings are read."""
    settings = folder / "site.toml"
    content = settings.read_bytes() if settings.is_file() else b""
    return hashlib.sha256(__version__.encode() + content).hexdigest()


def keep_plan(site: "Site", key: str) -> None:
    try:
        write_whole(site.folder / PLAN_FILE, json.dumps({key: asdict(plan_of(site))}).encode())
    except OSError as error:  # a full disk must not keep anyone from seeing the status
        log.debug("%s was not kept: %s", PLAN_FILE, error)


def kept_plan(folder: Path) -> Plan | None:
    """None if there is none for these settings."""
    try:
        return Plan(**json.loads((folder / PLAN_FILE).read_bytes())[fingerprint(folder)])
    except (OSError, ValueError, LookupError, TypeError):
        return None
