"""Assembles the nightly QA report, and saves it as a page and as a mail."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from daq.config.settings import Settings
from daq.core.fileio import write_whole
from daq.report import parts
from daq.report.action_items import action_items
from daq.report.document import Document, Item, Part, Plot, Text, as_text
from daq.report.explained import explanations
from daq.report.html import as_html
from daq.report.mail.message import compose, one_line
from daq.report.plots import day_plots, trend_plots
from daq.report.report_data import TREND_DAYS, ReportData, read_report_data
from daq.store.site import Site

REPORTS = "reports"


@dataclass(frozen=True)
class Report:
    """Holds a day's report, with its subject line and action items."""

    subject: str
    attention: list[Item]
    document: Document


@dataclass(frozen=True)
class SavedReport:
    """Holds a report's mail, and the two files to which it was saved."""

    name: str  # unique among the site's mail
    subject: str
    attention: list[Item]
    message: bytes
    files: tuple[Path, Path]


def day_report(site: Site, day: date) -> Report:
    """Return the report, with plots, of a day that has been judged."""
    location, data = site.location, read_report_data(site, day)
    modules = [count["module"] for count in data.counts]
    with site.database.read() as connection:
        plots = day_plots(connection, location, day, modules)
    plots += trend_plots(data.trend, modules, day - timedelta(TREND_DAYS - 1), day)
    return report_of(data, site.settings, plots)


def report_of(
    data: ReportData, settings: Settings, plots: Sequence[Plot] = (), *, at_site: bool = True
) -> Report:
    """Return the report of a day's data.

    Unless `at_site`, this computer's disk and code are not the site's, and are left out.
    """
    location, day = settings.site, data.day
    items = action_items(data, settings, at_site)
    released = f"{data.total('released'):,} of {data.total('measured'):,} curves released"
    if items:
        others = f" (+{len(items) - 1} more)" if items[1:] else ""
        subject = f"ACTION {location.name} {day}: {items[0].title}{others}"
        verdict = f"{len(items)} things need attention" if others else "One thing needs attention"
    else:
        subject, verdict = f"OK {location.name} {day}: {released}", "Nothing needs attention"
    by_people = {
        "Explained": list(explanations(data, settings)),
        "What was done": list(parts.done(data, location)),
    }
    document = Document(
        f"{location.name}, {day}",
        f"{verdict}. {released}.",
        [
            Part("Needs attention", items or [Text("Nothing.")]),
            *(Part(heading, blocks) for heading, blocks in by_people.items() if blocks),
            Part("Curves (A.1)", list(parts.curve_counts(data))),
            Part("Checks of the day (A.2)", list(parts.day_checks(data))),
            Part("Excluded", list(parts.excluded(data, location))),
            Part("Plots", plots),
            Part("Maintenance", list(parts.maintenance(data, location))),
            Part(
                "Logger, disk and code",
                list(parts.housekeeping(data, settings)) if at_site else [],
            ),
        ],
        urgent=bool(items),
    )
    return Report(one_line(subject), items, document)


def save_report(site: Site, day: date, name: str) -> SavedReport:
    """Write `reports/DATE.html` and `.eml`. `name` must be unique among the site's mail."""
    report = day_report(site, day)
    document = report.document
    message = compose(
        site,
        name,
        report.subject,
        as_text(document),
        as_html(document, lambda plot: f"cid:{plot.name}@pvbed"),
        {f"{plot.name}@pvbed": plot.png for plot in document.plots},
    )
    page, mail = (site.folder / REPORTS / f"{day}.{kind}" for kind in ("html", "eml"))
    write_whole(page, as_html(document).encode())
    write_whole(mail, message)
    return SavedReport(name, report.subject, report.attention, message, (page, mail))
