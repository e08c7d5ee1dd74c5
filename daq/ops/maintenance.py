"""Logs, corrects, withdraws and lists maintenance visits, and mails the engineer about them."""

import operator
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

from daq.config.checklist import checklist_of
from daq.core.checklist import ITEMS, TASKS, Checklist, Surface, Visit, label_of
from daq.core.errors import FieldError, PvbedError
from daq.report.mail.notices import notify
from daq.report.mail.outbox import Outbox
from daq.report.maintenance_sheet import describe, sheet_columns, sheet_rows, week_of
from daq.report.reminders import LOG_REACH, still_bad
from daq.store.maintenance import LogEntry, add_entry, find_entry, read_entries
from daq.store.site import Site

AHEAD_AT_MOST = 900.0  # s; the sheet may be filled in just before the work is done


@dataclass(frozen=True)
class LogChange:
    """Holds an entry that was added to the log, and what to say of it."""

    entry: LogEntry
    days: tuple[date, ...]  # to be judged again
    message: str
    warning: str = ""
    mail_queued: bool = False  # of a bad condition; `mail_engineer` sends it


@dataclass(frozen=True)
class WeekSheet:
    """Holds a week of the log, laid out as the paper sheet is."""

    days: list[date]
    entries: list[LogEntry]
    columns: list[tuple[date, LogEntry | None]]  # of the entries in force
    rows: list[tuple[str, list[str]]]  # each with its label, and a cell for each column


def check_times(site: Site, visit: Visit) -> None:
    """Raise FieldError if the visit ends in the future."""
    location, now = site.location, site.clock()
    if visit.end_time > now + AHEAD_AT_MOST:
        raise FieldError(
            "end_time",
            f"The visit ends in the future. It is now {location.local(now):%Y-%m-%d %H:%M} in "
            "standard time, which the log keeps all year: no daylight saving.",
        )


def accepted_names(site: Site, corrects: int | None = None) -> Checklist:
    """Return all that a visit may name, which is more than the operator is asked about.

    That is the checklist, the standard one, what was left bad, and what entry `corrects` has.
    """
    names = checklist_of(site.settings).plus([*ITEMS, *still_bad(recent_entries(site))], TASKS)
    if corrects is None:
        return names
    earlier = read_entry(site, corrects).visit
    return names.plus(earlier.conditions, earlier.tasks)


def record_visit(site: Site, visit: Visit, corrects: int | None = None) -> LogChange:
    """Log a visit, or correct entry `corrects`. Queue a mail if something is newly bad."""
    check_times(site, visit)
    accepted = accepted_names(site, corrects)
    for field, known in (("conditions", accepted.items), ("tasks", accepted.tasks)):
        for name in getattr(visit, field):
            if name not in known:
                raise FieldError(field, f"{name} is not one of {', '.join(known)}.")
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
        reported = earlier.visit.left_bad if earlier and not earlier.withdrawn else []
        newly_bad = new and bool(set(visit.left_bad).difference(reported))
        if newly_bad:  # inside the transaction: an entry is not stored without its mail
            _queue_mail(site, entry)
    days = sorted({entry.day, earlier.day if earlier else entry.day})
    summary = describe(entry.visit, location, checklist_of(site.settings))
    message = f"{_saved(entry, new)}: {entry.day}, {summary}"
    warning = "Snow excludes the day from release." if entry.visit.surface is Surface.SNOW else ""
    return LogChange(entry, tuple(days), message, warning, newly_bad)


def withdraw_visit(site: Site, number: int, initials: str, comments: str) -> LogChange:
    """Log that the visit of entry `number` did not take place."""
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
    message = f"{_saved(entry, new)}: the visit of {entry.day} is withdrawn."
    return LogChange(entry, (entry.day,), message)


def mail_engineer(
    site: Site, run: Callable[[Callable[[], object]], object] = operator.call
) -> tuple[bool, str]:
    """Send the queued mail of a bad condition. Return whether it went, and what to say.

    `run` calls the delivery. It may stop waiting for it, by raising TimeoutError.
    """
    if site.settings.mail is None:
        return False, "site.toml has no [mail], so tell the engineer of the bad condition yourself."
    try:
        run(Outbox(site).deliver)
    except (TimeoutError, PvbedError) as error:
        cause = str(error) or "The mail server is slow."
        return False, f"The engineer has not been mailed yet; the daemon will try again. {cause}"
    return True, "The engineer has been mailed."


def read_entry(site: Site, number: int) -> LogEntry:
    """Return the entry with this number, or raise PvbedError."""
    with site.database.read() as connection:
        return find_entry(connection, site.site_id, number)


def recent_entries(site: Site, last: date = date.max) -> list[LogEntry]:
    """Return the entries in force up to `last`, from as far back as reminders look."""
    first = min(last, site.today()) - LOG_REACH
    with site.database.read() as connection:
        return read_entries(connection, site.site_id, first, last)


def week_sheet(site: Site, day: date, *, history: bool) -> WeekSheet:
    """Return the week of `day`. With `history`, its entries include those not in force."""
    days = week_of(day)
    with site.database.read() as connection:
        entries = read_entries(connection, site.site_id, days[0], days[-1], history=history)
    columns = sheet_columns([entry for entry in entries if entry.in_force], days)
    visits = [entry.visit if entry else None for _, entry in columns]
    rows = sheet_rows(visits, site.location, checklist_of(site.settings))
    return WeekSheet(days, entries, columns, rows)


def _saved(entry: LogEntry, new: bool) -> str:
    return f"Entry {entry.number} {'is saved' if new else 'was there already'}"


def _queue_mail(site: Site, entry: LogEntry) -> None:
    location, visit = site.location, entry.visit
    items = ", ".join(map(label_of, visit.left_bad))
    text = (
        f"Maintenance at {location.name} on {entry.day} found a bad condition, and could not fix "
        f"it: {items}.\n\nEntry {entry.number}: {describe(visit, location)}\n"
    )
    if visit.comments:
        text += f"\nComments:\n{textwrap.indent(visit.comments, '  ')}\n"
    text += "\nTo keep the data of this period from release, use `pvbed exclude`.\n"
    subject = f"ACTION {location.name}: bad condition left uncorrected: {items}"
    notify(Outbox(site), f"{entry.day}-maintenance-{entry.digest[:12]}", subject, text)
