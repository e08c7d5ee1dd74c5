"""Queues short mail that cannot wait for the night."""

import logging

from daq.core.fileio import write_whole
from daq.report.mail.message import compose
from daq.report.mail.outbox import Outbox

log = logging.getLogger(__name__)

COPIES_FOLDER = "reports/alarms"


def notify(outbox: Outbox, name: str, subject: str, text: str, *, may_hold: bool = False) -> None:
    """Queue a message, and save a copy so that a site with no mail server has it too.

    `name` must be safe in a file name.
    """
    site = outbox.site
    message = compose(site, name, subject, text)
    outbox.post(name, message, may_hold=may_hold)
    try:
        write_whole(site.folder / COPIES_FOLDER / f"{name}.eml", message)
    except OSError as error:
        log.warning("No copy of the mail %s could be saved: %s", name, error)
