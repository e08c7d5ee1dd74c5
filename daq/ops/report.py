"""Writes a day's QA report on request, and mails it."""

from datetime import date

from daq.core.errors import PvbedError
from daq.ops.reprocess import waiting_days
from daq.process import reprocess
from daq.process.changes import Changes, total
from daq.report.mail.outbox import Outbox
from daq.report.nightly import SavedReport, save_report
from daq.store.site import Site


def write_report(site: Site, day: date) -> tuple[SavedReport, Changes]:
    """Write a finished day's report into reports/, first judging the day if it has new input."""
    if day >= site.today():
        raise PvbedError(f"{day} is not over. `pvbed qa --from {day}` gives a preview.")
    judgements = reprocess.judge_days(site, waiting_days(site, day, day))
    changes = total(judgement.changes for judgement in judgements)
    return save_report(site, day, f"{day}-report-{site.clock():.0f}"), changes


def recipients(site: Site) -> list[str]:
    """Return the addresses to which reports go. Raise PvbedError if the site has no mail."""
    if site.settings.mail is None:
        raise PvbedError("site.toml has no [mail] table, so there is nowhere to send it.")
    return list(site.settings.mail.to)


def send_report(site: Site, report: SavedReport) -> None:
    """Mail a report now. If that fails, it stays in the outbox."""
    outbox = Outbox(site)
    outbox.post(report.name, report.message)
    try:
        outbox.deliver()
    except PvbedError as error:
        raise PvbedError(f"{error} The mail waits in the outbox for the daemon.") from error
