"""Defines `pvbed report`."""

from datetime import date, timedelta
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, day_option
from daq.cli.output import print_json, say, warn
from daq.cli.reprocess import judged_again
from daq.ops.report import has_finished_day, recipients, send_report, send_test_mail, write_report
from daq.ops.site import open_site


def report(
    folder: SiteFolder = HERE,
    day: Annotated[date | None, day_option("--date", "The day; yesterday if not given.")] = None,
    send: Annotated[bool, typer.Option("--send", help="Mail it too.")] = False,
    test: Annotated[bool, typer.Option("--test", help="Send a short test mail instead.")] = False,
    json: Json = False,
) -> None:
    """Write a day's QA mail into reports/, as it is now."""
    if test and day:
        raise typer.BadParameter("A test mail is of no day.", param_hint="--date")
    with open_site(folder) as site:
        if test or (send and day is None and not has_finished_day(site)):
            sent = send_test_mail(site)
            if not test:
                warn("The site has no finished day to report on yet, so a test mail went instead.")
            if json:
                no_report: dict[str, object] = {"day": None, "attention": [], "files": []}
                print_json(no_report | {"subject": sent.subject, "sent": True})
            else:
                say(sent.message)
            return
        day = day or site.today() - timedelta(1)
        addresses = recipients(site) if send else []
        saved, changes = write_report(site, day)
        if changes.days:
            warn(judged_again(changes).strip())
        if not json:
            say(f"{saved.subject}\nWrote {saved.files[0]} and {saved.files[1].name}.")
        if send:
            send_report(site, saved)
    if json:
        summary = {"day": day, "subject": saved.subject, "attention": saved.attention}
        print_json(summary | {"files": saved.files, "sent": send})
    elif send:
        say(f"Sent to {', '.join(addresses)}.")
