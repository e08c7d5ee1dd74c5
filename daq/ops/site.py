"""Opens a site from its folder."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from daq.acquire.registry import settings_class
from daq.config.edits import Edit, waiting_keys
from daq.config.loader import SETTINGS_FILE, parse_toml
from daq.config.settings import Settings
from daq.config.versions import completion, recorded_settings, tables_of
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.store.database import (
    DATABASE_FILE,
    SHORT_TIMEOUT,
    DatabaseError,
    UnavailableError,
    migrate,
    open_database,
    open_lazy,
)
from daq.store.settings_history import plan_change, read_history
from daq.store.site import Clock, Site, site_in_database

log = logging.getLogger(__name__)

_NAMED_KEYS = 3  # in the notice of an edit


@contextmanager
def open_site(
    folder: Path, clock: Clock = time.time, *, durable: bool = True, mention_edit: bool = True
) -> Iterator[Site]:
    """Yield the site in a folder with its recorded settings, and its database open and migrated.

    If site.toml has been edited since, that is logged as a warning, and nothing is recorded.
    """
    settings = load_settings(folder)
    with open_database(folder / DATABASE_FILE, durable=durable) as database:
        site = site_in_database(database, folder, settings, clock)
        if notice := waiting_edit(site):
            site = replace(site, settings=_recorded(site) or settings, edited=settings)
            if mention_edit:
                log.warning(notice)
        yield site


def waiting_edit(site: Site) -> str:
    """Return a notice of what site.toml has that is not recorded, or "" if there is nothing."""
    with site.database.read() as connection:
        keys = waiting_keys(read_history(connection, site.site_id), site.edited or site.settings)
    more = f" and {len(keys) - _NAMED_KEYS} more" if keys[_NAMED_KEYS:] else ""
    return (
        f"An edit of site.toml is waiting ({', '.join(keys[:_NAMED_KEYS])}{more}). The recorded "
        "settings stay in force until `pvbed apply`."
        if keys
        else ""
    )


@contextmanager
def open_site_lazy(folder: Path, clock: Clock = time.time) -> Iterator[Site]:
    """Yield the site for the daemon, even if its database is locked or full.

    It is then opened on first use. The site has the settings of site.toml, unless they could not be
    recorded: then it has the recorded ones, so that measuring goes on.
    """
    settings = load_settings(folder)
    with open_lazy(folder / DATABASE_FILE) as database:

        @cache
        def site_id() -> int:
            short_timeout = replace(database, timeout=SHORT_TIMEOUT)
            migrate(short_timeout)
            return site_in_database(short_timeout, folder, settings, clock).site_id

        site = Site(folder, settings, replace(database, check=site_id), site_id, clock)
        try:
            site = _recordable(site)
        except UnavailableError as error:
            if not error.is_temporary:
                raise
        yield site


def load_settings(folder: Path) -> Settings:
    """Return the settings in a folder's site.toml."""
    path = folder / SETTINGS_FILE
    if not path.is_file():
        raise PvbedError(
            f"{path} does not exist. Name the site's folder with --site, or make one with "
            "`pvbed init`."
        )
    return parse_settings(read_text(path), str(path))


def parse_settings(text: str, source: str = SETTINGS_FILE) -> Settings:
    """Return the settings in the text of a site.toml. `source` names it in messages."""
    return parse_toml(text, Settings, source, settings_class)


def _recorded(site: Site) -> Settings | None:
    with site.database.read() as connection:
        history = read_history(connection, site.site_id)
    if not history.entries:
        return None
    history = history.plus(completion(history, tables_of(site.settings)))
    return recorded_settings(history, site.settings, settings_class)


def _recordable(site: Site) -> Site:
    try:
        with replace(site.database, timeout=SHORT_TIMEOUT).read() as connection:
            # Replacing a module by its like is routine, and its curves need the right name now.
            edit = Edit(site.settings, site.clock(), new_names=tuple(site.settings.modules))
            plan_change(connection, site.site_id, edit)
    except DatabaseError:
        raise
    except PvbedError as refusal:
        if (recorded := _recorded(site)) is None:
            raise
        return replace(site, settings=recorded, refusal=str(refusal))
    return site
