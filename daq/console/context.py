"""What the console serves, and which of the database's sites a request is about."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from flask import abort, current_app, g, redirect, request, url_for

from daq.config.services import ConsoleSettings
from daq.config.settings import Settings
from daq.console.background import Judging
from daq.core.location import Location
from daq.store.database import Database
from daq.store.schema import sites
from daq.store.site import Clock, Site

_LOCATION = ("name", "state", "latitude", "longitude", "elevation", "utc_offset")


@dataclass(frozen=True)
class Console:
    folder: Path  # holds the password's hash
    database: Database
    clock: Clock
    settings: ConsoleSettings
    home: Site | None = None  # the one site that takes entries; an archive has none
    demo: bool = False
    judging: Judging = field(default_factory=Judging)

    @classmethod
    def of(cls, home: Site, settings: ConsoleSettings) -> Self:
        return cls(home.folder, home.database, home.clock, settings, home)


def console() -> Console:
    served: Console = current_app.extensions["pvbed"]
    return served


def all_sites() -> list[Site]:
    """By name. Of a site that is not run from here, the settings hold only the place."""
    served = console()
    if "sites" not in g:
        with served.database.read() as connection:
            rows = connection.execute(sites.select().order_by(sites.c.name)).mappings().all()
        g.sites = [
            served.home
            if served.home and served.home.site_id == row["id"]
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
    """The one that `?site=` names; else the console's own, or the database's only one."""
    if "site" not in g:
        known, name = all_sites(), request.args.get("site")
        if name is not None:
            named = [found for found in known if found.location.name == name]
            g.site = named[0] if named else abort(404, f"There is no site {name}.")
        elif console().home or len(known) == 1:
            g.site = console().home or known[0]
        else:
            abort(redirect(url_for("now.sites")))
    chosen: Site = g.site
    return chosen


def at_home() -> bool:
    return current_site() is console().home


def home() -> Site:
    """The station, for a page that changes it."""
    if not at_home():
        abort(403, "This is a copy of the site's data. Make entries at the site's own console.")
    return current_site()
