"""Keeps the maintenance log, and says what it leaves to be done."""

import textwrap
from dataclasses import dataclass, replace
from datetime import date

from daq.core.checklist import ITEMS, Visit
from daq.core.errors import FieldError
from daq.report.mail.notices import notify
from daq.report.mail.outbox import Outbox
from daq.report.maintenance_sheet import describe
from daq.store.maintenance import LogEntry, add_entry, find_entry
from daq.store.site import Site

AHEAD_AT_MOST = 900.0  # s; the sheet may be filled in just before the work is done


@dataclass(frozen=True)
class Recorded:
    entry: LogEntry
    new: bool
    days: tuple[date, ...]  # to be judged again
    notified: bool  # of a bad condition, by a mail that now waits in the outbox


def check_times(site: Site, visit: Visit) -> None:
    location, now = site.location, site.clock()
    if visit.end_time > now + AHEAD_AT_MOST:
        raise FieldError(
            "end_time",
            f"The visit ends in the future. It is now {location.local(now):%Y-%m-%d %H:%M} in "
            "standard time, which the log keeps all year: no daylight saving.",
        )


def record_visit(site: Site, visit: Visit, corrects: int | None = None) -> Recorded:
    check_times(site, visit)
    location, now = site.location, site.clock()
    with site.database.write() as connection:
        earlier = None if corrects is None else find_entry(connection, site.site_id, corrects)
        entry, new = add_entry(connection, site.site_id, location, visit, now, earlier)
        if entry.corrected_by is not None:
            raise FieldError(
                "start_time",
                f"This is entry {entry.number}, which {entry.corrected_by} has replaced. Correct "
                f"entry {entry.corrected_by} instead.",
            )
        told = earlier.visit.left_bad if earlier and not earlier.withdrawn else []
        news = new and bool(set(visit.left_bad).difference(told))
        if news:  # inside the transaction: an entry is not stored without its mail
            _notify_of(site, entry)
    days = sorted({entry.day, earlier.day if earlier else entry.day})
    return Recorded(entry, new, tuple(days), news)


def withdraw_visit(site: Site, number: int, initials: str, comments: str) -> Recorded:
    with site.database.write() as connection:
        earlier = find_entry(connection, site.site_id, number)
        visit = replace(earlier.visit, initials=initials, comments=comments)
        entry, new = add_entry(
            connection,
            site.site_id,
            site.location,
            visit,
            site.clock(),
            earlier,
            withdrawn=True,
        )
    return Recorded(entry, new, (entry.day,), notified=False)


def _notify_of(site: Site, entry: LogEntry) -> None:
    location, visit = site.location, entry.visit
    items = ", ".join(ITEMS[item] for item in visit.left_bad)
    text = (
        f"Maintenance at {location.name} on {entry.day} found a bad condition, and could not put "
        f"it right: {items}.\n\nEntry {entry.number}: {describe(visit, location)}\n"
    )
    if visit.comments:
        text += f"\nComments:\n{textwrap.indent(visit.comments, '  ')}\n"
    text += "\nTo keep the data of this period from release, use `pvbed exclude`.\n"
    subject = f"ACTION {location.name}: bad condition left uncorrected: {items}"
    notify(Outbox(site), f"{entry.day}-maintenance-{entry.digest[:12]}", subject, text)
