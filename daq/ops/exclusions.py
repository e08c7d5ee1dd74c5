"""Excludes periods from release, and ends, undoes and lists the exclusions."""

from dataclasses import dataclass
from datetime import date

from daq.store import exclusions as stored
from daq.store.exclusions import Exclusion, Signature
from daq.store.site import Site


@dataclass(frozen=True)
class ExclusionChange:
    """Holds an exclusion that was entered, ended or undone, and what to say of it."""

    exclusion: Exclusion
    days: tuple[date, date]  # the first and last to be judged again
    message: str


def enter_exclusion(site: Site, exclusion: Exclusion) -> ExclusionChange:
    """Store an exclusion. It takes effect when its days are judged again."""
    with site.database.write() as connection:
        exclusion = stored.add_exclusion(connection, site.site_id, site.location, exclusion)
    return _change(site, exclusion)


def undo_exclusion(site: Site, number: int, by: str, reason: str) -> ExclusionChange:
    """Undo an exclusion. That takes effect when its days are judged again."""
    undone = Signature(by, reason, site.clock())
    with site.database.write() as connection:
        exclusion = stored.undo_exclusion(connection, site.site_id, site.location, number, undone)
    return _change(site, exclusion)


def end_exclusion(
    site: Site, number: int, end: float | None, by: str, reason: str = ""
) -> ExclusionChange:
    """End an open exclusion at a time, or now. The period before that stays excluded."""
    location, now = site.location, site.clock()
    end = now if end is None else end
    with site.database.write() as connection:
        exclusion = stored.end_exclusion(
            connection, site.site_id, location, number, end, (by, reason, now)
        )
    message = (
        f"Exclusion {number} is ended. It holds for {exclusion.subject}, "
        f"{exclusion.period(location)}."
    )
    return ExclusionChange(exclusion, (location.day_of(end), date.max), message)


def list_exclusions(site: Site) -> list[Exclusion]:
    """Return all exclusions, undone or not, in the order of entry."""
    with site.database.read() as connection:
        return stored.read_exclusions(connection, site.site_id)


def _change(site: Site, exclusion: Exclusion) -> ExclusionChange:
    first, last = exclusion.days(site.location)
    state = "is undone" if exclusion.undone else "is in force"
    period = exclusion.period(site.location)
    message = f"Exclusion {exclusion.number} {state}: {exclusion.subject}, {period}."
    if last >= site.today():
        message += " A day that is not over gets its verdict after its midnight."
    return ExclusionChange(exclusion, (first, last), message)
