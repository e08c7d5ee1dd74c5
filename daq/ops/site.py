"""Opens a site from its folder."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from daq.acquire.registry import settings_class
from daq.config.loader import SETTINGS_FILE, parse_toml
from daq.config.settings import Settings
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.store.database import (
    DATABASE_FILE,
    SHORT_TIMEOUT,
    UnavailableError,
    migrate,
    open_database,
    open_lazy,
)
from daq.store.site import Clock, Site, site_in_database


@contextmanager
def open_site(folder: Path, clock: Clock = time.time, *, durable: bool = True) -> Iterator[Site]:
    """Yield the site in a folder, with its database open and migrated."""
    settings = load_settings(folder)
    with open_database(folder / DATABASE_FILE, durable=durable) as database:
        yield site_in_database(database, folder, settings, clock)


@contextmanager
def open_site_lazy(folder: Path, clock: Clock = time.time) -> Iterator[Site]:
    """Yield the site even if its database is locked or full. It is then opened on first use."""
    settings = load_settings(folder)
    with open_lazy(folder / DATABASE_FILE) as database:

        @cache
        def site_id() -> int:
            short_timeout = replace(database, timeout=SHORT_TIMEOUT)
            migrate(short_timeout)
            return site_in_database(short_timeout, folder, settings, clock).site_id

        try:
            site_id()
        except UnavailableError as error:
            if not error.is_temporary:
                raise
        yield Site(folder, settings, replace(database, check=site_id), site_id, clock)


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
