"""Defines an open site, which most operations take."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from daq.config.settings import Settings
from daq.core.location import Location
from daq.store.database import Database
from daq.store.deployments import find_site, register_modules, register_site
from daq.store.records import remap

Clock = Callable[[], float]  # Unix seconds


@dataclass(frozen=True)
class Site:
    """Holds an open site's folder, settings, database and clock."""

    folder: Path
    settings: Settings
    database: Database
    id_or_lookup: int | Callable[[], int]  # its id, or what finds it once the database can be read
    clock: Clock

    @property
    def site_id(self) -> int:
        """Return the site's id in the database."""
        return self.id_or_lookup() if callable(self.id_or_lookup) else self.id_or_lookup

    @property
    def location(self) -> Location:
        """Return the `[site]` table of the settings."""
        return self.settings.site

    def today(self) -> date:
        """Return the date in local standard time."""
        return self.location.day_of(self.clock())

    def register(self) -> None:
        """Store the settings' location, modules and field mappings, in force from now on."""
        with self.database.write() as connection:
            self.register_at(connection, round(self.clock(), 3))

    def register_at(self, connection: sa.Connection, now: float) -> None:
        """Do what `register` does, in the caller's transaction and as of `now`."""
        register_site(connection, self.location, now)
        register_modules(connection, self.site_id, self.settings, now)
        for name, logger in self.settings.loggers.items():
            remap(connection, self.site_id, name, logger.table, logger.sources)


def site_in_database(database: Database, folder: Path, settings: Settings, clock: Clock) -> Site:
    """Return the settings' site in an open database, registering its location if need be."""
    with database.read() as connection:
        site = find_site(connection, settings.site)
    if site and site["utc_offset"] == settings.site.utc_offset:
        return Site(folder, settings, database, site["id"], clock)
    with database.write() as connection:
        site_id = register_site(connection, settings.site, clock())
    return Site(folder, settings, database, site_id, clock)
