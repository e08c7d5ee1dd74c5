"""Finds the days that the commands, the console and the daemon pass to `judge_days`."""

from datetime import date, timedelta

from daq.core.errors import PvbedError
from daq.store.daemon_lock import daemon_running
from daq.store.days import known_days
from daq.store.site import Site


def waiting_days(site: Site, first: date = date.min, last: date = date.max) -> list[date]:
    """Return the finished days of a period that have input not yet judged, oldest first."""
    last = min(last, site.today() - timedelta(1))
    with site.database.read() as connection:
        return known_days(connection, site.site_id, first, last, stale=True)


def select_days(site: Site, first: date | None, last: date | None) -> list[date]:
    """Return the days of a period that have data, or the waiting days if no period is named."""
    if first is None and last is None:
        return waiting_days(site)
    with site.database.read() as connection:
        if days := known_days(connection, site.site_id, first or date.min, last or site.today()):
            return days
        stored = known_days(connection, site.site_id)
    span = f"The site has {stored[0]} to {stored[-1]}." if stored else "The site has no data yet."
    raise PvbedError(f"There is no data in that period. {span}")


def record_dated_mountings(site: Site) -> list[str]:
    """Record the mountings that site.toml itself dates, and return a description of each.

    A running daemon sweeps by the modules that it started with, so nothing is changed under it.
    """
    return [] if daemon_running(site.folder) else site.record_dated_mountings()
