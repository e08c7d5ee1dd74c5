"""Keeps the console's settings up to date, since they change while it runs."""

from dataclasses import dataclass, replace

from daq.acquire.registry import settings_class
from daq.config.edits import waiting_keys
from daq.config.versions import completion, recorded_settings, tables_of
from daq.core.errors import PvbedError
from daq.ops.site import load_settings
from daq.store.settings_history import read_history
from daq.store.site import Site


@dataclass
class SiteFollower:
    """Gives the site with the settings that are recorded now."""

    last: Site

    def read(self) -> Site:
        """Return the site. If site.toml cannot be read, its `refusal` says why."""
        site, refusal = self.last, ""
        with site.database.read() as connection:
            history = read_history(connection, site.site_id)
        try:
            in_file = load_settings(site.folder)
        except (PvbedError, OSError) as error:
            in_file, refusal = site.edited or site.settings, str(error)
        settings, edited = in_file, None
        if waiting_keys(history, in_file):
            history = history.plus(completion(history, tables_of(in_file)))
            settings = recorded_settings(history, in_file, settings_class) or site.settings
            edited = None if refusal else in_file
        self.last = site = replace(site, settings=settings, edited=edited, refusal=refusal)
        return site
