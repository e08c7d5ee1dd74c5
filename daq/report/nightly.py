"""The nightly QA report: its order, its subject, and the two files in which it is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from daq.config.settings import Settings
from daq.core.fileio import write_whole
from daq.report import parts
from daq.report.action_items import attention
from daq.report.document import Document, Item, Part, Plot, Text, as_text
from daq.report.html import as_html
from daq.report.mail.message import compose, one_line
from daq.report.plots import day_plots, trend_plots
from daq.report.report_data import TREND_DAYS, ReportData, gather
from daq.store.site import Site

REPORTS = "reports"


@dataclass(frozen=True)
class Report:
    subject: str
    attention: list[Item]
    document: Document


@dataclass(frozen=True)
class SavedReport:
    name: str  # unique among the site's mail
    subject: str
    attention: list[Item]
    message: bytes
    files: tuple[Path, Path]


def day_report(site: Site, day: date) -> Report:
    """For a day that has been judged."""
    location, facts = site.location, gather(site, day)
    modules = [count["module"] for count in facts.counts]
    with site.database.read() as connection:
        plots = day_plots(connection, location, day, modules)
    plots += trend_plots(facts.trend, modules, day - timedelta(TREND_DAYS - 1), day)
    return report_of(facts, site.settings, plots)


def report_of(
    facts: ReportData, settings: Settings, plots: Sequence[Plot] = (), *, at_site: bool = True
) -> Report:
    """Away from the site, this computer's disk and code are not the site's, and are left out."""
    location, day = settings.site, facts.day
    items = attention(facts, settings, at_site)
    released = f"{facts.total('released'):,} of {facts.total('measured'):,} curves released"
    if items:
        more = f" (+{len(items) - 1} more)" if items[1:] else ""
        subject = f"ACTION {location.name} {day}: {items[0].title}{more}"
        verdict = f"{len(items)} things need attention" if more else "One thing needs attention"
    else:
        subject, verdict = f"OK {location.name} {day}: {released}", "Nothing needs attention"
    document = Document(
        f"{location.name}, {day}",
        f"{verdict}. {released}.",
        [
            Part("Needs attention", items or [Text("Nothing.")]),
            Part("Curves (A.1)", list(parts.curve_counts(facts))),
            Part("Checks of the day (A.2)", list(parts.day_checks(facts))),
            Part("Excluded", list(parts.excluded(facts, location))),
            Part("Plots", plots),
            Part("Maintenance", list(parts.maintenance(facts, location))),
            Part(
                "Logger, disk and code",
                list(parts.housekeeping(facts, settings)) if at_site else [],
            ),
        ],
        urgent=bool(items),
    )
    return Report(one_line(subject), items, document)


def save_report(site: Site, day: date, name: str) -> SavedReport:
    """Write `reports/DATE.html` and `.eml`. `name` tells this mail from the site's others."""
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
