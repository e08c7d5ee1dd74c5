"""Opens a site from its folder."""

import logging
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from daq.acquire.registry import settings_class
from daq.config.doubts import doubts_about
from daq.config.edits import Edit, waiting_keys
from daq.config.loader import LAST_GOOD_FILE, SETTINGS_FILE, parse_toml
from daq.config.settings import Settings
from daq.config.versions import completion, recorded_settings, tables_of
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.store.backup.files import FOLDER, list_backups
from daq.store.damage_notes import Notes, add_notes
from daq.store.database import (
    DATABASE_FILE,
    SHORT_TIMEOUT,
    Database,
    migrate,
    open_lazy,
)
from daq.store.errors import BAD_CELL, REPAIR, DamagedError, DatabaseError, UnavailableError
from daq.store.lost_database import (
    NONE_YET,
    has_database,
    has_had_database,
    lost_ending,
    note_identity,
    require_database,
    require_own_database,
)
from daq.store.open_file import OpenFile, following_its_name
from daq.store.settings_history import plan_change, read_history
from daq.store.site import Clock, Site, site_in_database

log = logging.getLogger(__name__)

_NAMED_KEYS = 3  # in the notice of an edit


@contextmanager
def open_site(
    folder: Path,
    clock: Clock = time.time,
    *,
    durable: bool = True,
    mention_edit: bool = True,
    create: bool = True,
) -> Iterator[Site]:
    """Yield the site in a folder with its recorded settings, and its database open and migrated.

    If site.toml has been edited since, or cannot be read, that is logged as a warning, and nothing
    is recorded. Without `mention_edit` the caller deals with an edit, so the file must be sound.
    Without `create`, a new site gets an empty database that is not kept.
    """
    settings, refusal = (
        settings_or_last_good(folder) if mention_edit else (load_settings(folder), "")
    )
    if refusal:
        log.warning("%s The last good settings are used.", refusal)
    else:
        for doubt in doubts_of(folder, settings):
            log.warning(doubt)
    require_database(folder, settings)
    with ExitStack() as stack:
        place = folder
        if not create and not has_database(folder):
            place = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvbed-")))
        database = stack.enter_context(open_lazy(place / DATABASE_FILE, durable, patient=True))
        site = _site_in(database, folder, settings, clock)
        site = replace(site, database=following_its_name(database))
        if refusal:
            yield replace(site, settings=_recorded(site) or settings)
            return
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
    """Yield the site for the daemon, even if its database is locked, full, damaged or lost.

    It is then opened on first use. The site has the settings of site.toml, unless they cannot be
    read, run or recorded: then it has the ones from before, so that measuring goes on.
    """
    settings, refusal = settings_or_last_good(folder)
    for doubt in [] if refusal else doubts_of(folder, settings):
        log.warning(doubt)
    if not has_database(folder) and not has_had_database(folder, settings):
        note_identity(folder, NONE_YET)  # or its heartbeats would pass for those of a lost one
    with open_lazy(folder / DATABASE_FILE) as database:
        file = OpenFile(folder / DATABASE_FILE, database.engine)

        @cache
        def site_id() -> int:
            require_database(folder, settings)
            opened = _site_in(replace(database, timeout=SHORT_TIMEOUT), folder, settings, clock)
            with suppress(*BAD_CELL):  # which the nightly check reports
                add_notes(folder, Notes.LOST, lost_ending(opened.database, folder, settings))
            note_identity(folder, opened.identity())
            file.hold()
            return opened.site_id

        checked = replace(database, check=lambda: (site_id(), file.check()))
        with closing(file):
            yield _runnable(Site(folder, settings, checked, site_id, clock, None, refusal, file))


def settings_or_last_good(folder: Path) -> tuple[Settings, str]:
    """Return site.toml's settings or, if it cannot be read, the last good ones and the reason."""
    try:
        return load_settings(folder), ""
    except (PvbedError, OSError) as error:
        if (settings := _last_good(folder)) is None:
            raise
        return settings, str(error)


def doubts_of(folder: Path, settings: Settings) -> list[str]:
    """Return what is doubtful in a site.toml that has just given these settings."""
    doubts = doubts_about(settings)
    read_text(folder / SETTINGS_FILE, warn=doubts.append)
    return doubts


def keep_as_last_good(folder: Path) -> None:
    """Keep a copy of site.toml if it is sound. The daemon has just taken it up."""
    path, copy = folder / SETTINGS_FILE, folder / LAST_GOOD_FILE
    try:
        text = read_text(path)
        parse_settings(text)
        if not copy.exists() or copy.read_bytes() != text.encode():
            write_whole(copy, text.encode())
            shutil.copymode(path, copy)
    except (PvbedError, OSError) as error:
        log.warning("%s was not renewed: %s", copy, error)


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


def _last_good(folder: Path) -> Settings | None:
    """Return the settings that the daemon last took up, or else those of the newest backup."""
    backups = reversed(list_backups(folder / FOLDER))
    for path in (folder / LAST_GOOD_FILE, *(backup / SETTINGS_FILE for backup in backups)):
        with suppress(PvbedError, OSError):  # the caller reports why site.toml is of no use
            return parse_settings(read_text(path), str(path))
    return None


def _site_in(database: Database, folder: Path, settings: Settings, clock: Clock) -> Site:
    try:
        require_own_database(database, folder, settings)
        migrate(database)
        return site_in_database(database, folder, settings, clock)
    except BAD_CELL as error:
        raise DamagedError(f"{database.name}: a row cannot be read ({error}). {REPAIR}") from error


def _runnable(site: Site) -> Site:
    """Return the site with site.toml's settings if the daemon can take them up, or else without."""
    try:
        if not site.refusal:
            _require_drivers(site)
            with suppress(UnavailableError, *BAD_CELL):  # which have an alarm of their own
                require_recordable(
                    replace(site, database=replace(site.database, timeout=SHORT_TIMEOUT))
                )
            keep_as_last_good(site.folder)
            return site
    except DatabaseError:
        raise
    except PvbedError as refusal:
        last_good = _last_good(site.folder)
        if not last_good and not _recorded(site):
            raise
        site = replace(site, settings=last_good or site.settings, refusal=str(refusal))
    with suppress(UnavailableError, *BAD_CELL):
        return replace(site, settings=_recorded(site) or site.settings)
    return site


def _require_drivers(site: Site) -> None:
    """Raise PvbedError if an instrument that was edited since the last run cannot be driven."""
    from daq.acquire.tasks import check_drivers  # slow, and only the daemon needs it

    if last_good := _last_good(site.folder):
        old = last_good.instruments
        check_drivers(
            site, [n for n, new in site.settings.instruments.items() if old.get(n) != new]
        )


def require_recordable(site: Site) -> None:
    """Raise PvbedError if a daemon that started now could not record the site's settings."""
    with site.database.read() as connection:
        # Replacing a module by its like is routine, and its curves need the right name now.
        edit = Edit(site.settings, site.clock(), new_names=tuple(site.settings.modules))
        plan_change(connection, site.site_id, edit)
