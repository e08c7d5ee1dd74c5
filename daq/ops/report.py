"""Writes a day's QA report on request, and mails it or a test."""

from dataclasses import dataclass
from datetime import date, timedelta

from daq.core.errors import PvbedError
from daq.ops.reprocess import waiting_days
from daq.process import reprocess
from daq.process.changes import Changes, total
from daq.report.mail.message import compose
from daq.report.mail.outbox import Outbox, waiting_mail
from daq.report.nightly import SavedReport, save_report
from daq.store.days import known_days
from daq.store.site import Site


@dataclass(frozen=True)
class SentTest:
    """Holds a test mail's subject, and what to say of it."""

    subject: str
    message: str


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
    _send(site, report.name, report.message)


def has_finished_day(site: Site) -> bool:
    """Say whether the site has a day to report on."""
    with site.database.read() as connection:
        return bool(known_days(connection, site.site_id, last=site.today() - timedelta(1)))


def send_test_mail(site: Site) -> SentTest:
    """Send a short mail the way that reports and alarms go. If that fails, it stays queued."""
    addresses, location, now = recipients(site), site.location, site.clock()
    # One that waits is sent in its place, so that ten tries do not end in ten mails.
    waiting = (path.stem.partition("_")[2] for path in waiting_mail(site.folder))
    name = next((name for name in waiting if name.startswith("test-")), f"test-{now:.3f}")
    subject = f"TEST {location.name}: mail from pvbed"
    text = (
        f"This test was sent from {location.name} at {location.local(now):%Y-%m-%d %H:%M}. The "
        f"nightly report and the alarms go the same way, to {', '.join(addresses)}.\n"
    )
    _send(site, name, compose(site, name, subject, text))
    return SentTest(subject, f"The mail server took a test mail for {', '.join(addresses)}.")


def _send(site: Site, name: str, message: bytes) -> None:
    outbox = Outbox(site)
    outbox.post(name, message)
    try:
        outbox.deliver()
    except PvbedError as error:
        raise PvbedError(f"{error} The mail waits in the outbox for the daemon.") from error
