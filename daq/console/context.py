"""Says what the console serves, and which of the database's sites a request is about."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from flask import abort, current_app, g, redirect, request, url_for

from daq.config.services import ConsoleSettings
from daq.config.settings import Settings
from daq.console.background import Judging
from daq.console.following import SiteFollower
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.database import Database
from daq.store.errors import DatabaseError
from daq.store.queries.readings import read_sites
from daq.store.site import Clock, Site

_LOCATION = ("name", "state", "latitude", "longitude", "elevation", "utc_offset")


@dataclass(frozen=True)
class Console:
    """Holds what one console serves: a site's database, or an archive."""

    folder: Path  # holds the password's hash
    database: Database
    clock: Clock
    settings: ConsoleSettings
    follower: SiteFollower | None = None  # an archive has none
    demo: bool = False
    judging: Judging = field(default_factory=Judging)

    @classmethod
    def of(cls, site: Site, settings: ConsoleSettings) -> Self:
        """Return the console of a site that is run from this computer."""
        return cls(site.folder, site.database, site.clock, settings, SiteFollower(site))

    @property
    def local_site(self) -> Site | None:
        """Return the one site that takes entries, with its settings as this request found them."""
        if "local_site" not in g:
            g.local_site = self.follower and self.follower.read()
        site: Site | None = g.local_site
        return site


def console() -> Console:
    """Return the console that is handling this request."""
    served: Console = current_app.extensions["pvbed"]
    return served


def all_sites() -> list[Site]:
    """Return the sites in the order of their names. Only the local one has all its settings."""
    served = console()
    if "sites" not in g:
        with served.database.read() as connection:
            rows = read_sites(connection)
        g.sites = [
            served.local_site
            if served.local_site and served.local_site.site_id == row["id"]
            else Site(
                served.folder,
                Settings(site=Location(**{key: row[key] for key in _LOCATION}, tilt=0)),
                served.database,
                row["id"],
                served.clock,
            )
            for row in rows
        ]
    return list(g.sites)


def current_site() -> Site:
    """Return the site that `?site=` names; else the local one, or the only one."""
    if "site" not in g:
        sites, name = all_sites(), request.args.get("site")
        if name is not None:
            named = [site for site in sites if site.location.name == name]
            g.site = named[0] if named else abort(404, f"There is no site {name}.")
        elif console().local_site or len(sites) == 1:
            g.site = console().local_site or sites[0]
        else:
            abort(redirect(url_for("now.sites")))
    chosen: Site = g.site
    return chosen


def is_local() -> bool:
    """Say whether the request is about the site that is run from this computer."""
    return current_site() is console().local_site


def local_site() -> Site:
    """Return the site for a page that changes it. Answer 403 if it is only a copy."""
    if not is_local():
        abort(403, "This is a copy of the site's data. Make entries at the site's own console.")
    return current_site()


@contextmanager
def or_not_found() -> Iterator[None]:
    """Answer 404 with the message of a lookup that finds nothing."""
    try:
        yield
    except DatabaseError:
        raise
    except PvbedError as error:
        abort(404, str(error))
