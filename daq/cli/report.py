"""`pvbed report`."""

from datetime import date, timedelta
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, day_option
from daq.cli.output import print_json, say
from daq.cli.reprocess import judge_again
from daq.core.errors import PvbedError


def report(
    folder: SiteFolder = HERE,
    day: Annotated[date | None, day_option("--date", "The day; yesterday if not given.")] = None,
    send: Annotated[bool, typer.Option("--send", help="Mail it too.")] = False,
    json: Json = False,
) -> None:
    """Write a day's QA mail into reports/, as it stands now."""
    from daq.ops.site import open_site
    from daq.report.mail.outbox import Outbox
    from daq.report.nightly import save_report

    with open_site(folder) as site:
        day = day or site.today() - timedelta(1)
        if day >= site.today():
            raise PvbedError(f"{day} is not over. `pvbed qa --from {day}` gives a preview.")
        if send and site.settings.mail is None:
            raise PvbedError("site.toml has no [mail] table, so there is nowhere to send it.")
        judge_again(site, day, day, entered=False)
        name = f"{day}-report-{site.clock():.0f}"
        kept = save_report(site, day, name)
        if not json:
            say(f"{kept.subject}\nWrote {kept.files[0]} and {kept.files[1].name}.")
        if send:
            outbox = Outbox(site)
            outbox.post(name, kept.message)
            try:
                outbox.deliver()
            except PvbedError as error:
                raise PvbedError(f"{error} The mail waits in the outbox for the daemon.") from error
    if json:
        found = {"day": day, "subject": kept.subject, "attention": kept.attention}
        print_json(found | {"files": kept.files, "sent": send})
    elif send and site.settings.mail:
        say(f"Sent to {', '.join(site.settings.mail.to)}.")
