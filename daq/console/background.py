"""Work that follows an entry, and that a page waits for only so long."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import date, timedelta

from daq.core.errors import PvbedError
from daq.process.day import judge_day
from daq.report.mail.outbox import Outbox
from daq.store.days import known_days
from daq.store.site import Site

log = logging.getLogger(__name__)

FEW_DAYS = 3  # are judged while the page waits
JUDGING_TIMEOUT = 30.0  # s
MAIL_TIMEOUT = 5.0  # s


class Judging:
    """Judges days again, one at a time."""

    def __init__(self) -> None:
        self._turn = threading.Lock()

    def apply(self, site: Site, first: date, last: date) -> str:
        """Make an entry take effect on these days. Returns what to tell the one who made it."""
        days = waiting_days(site, first, last)
        if not days:
            return ""
        count = f"{len(days):,} days are" if days[1:] else f"{days[0]} is"
        work = _start(lambda: self._judge(site, days))
        try:
            work.result(JUDGING_TIMEOUT if len(days) <= FEW_DAYS else 0)
        except TimeoutError:
            return (
                f"{count} being judged again in the background. Until a day has been, its "
                "released data is as before. The QA calendar marks those that wait."
            )
        except PvbedError as error:
            return f"It is stored, but not yet in effect. {error}"
        return (
            f"{len(days)} days were judged again." if days[1:] else f"{days[0]} was judged again."
        )

    def _judge(self, site: Site, days: list[date]) -> None:
        failed = []
        for day in reversed(days):
            try:
                with self._turn:
                    if waiting_days(site, day, day):  # unless the daemon came first
                        judge_day(site, day)
            except Exception:  # one bad day must not keep the others from being judged
                log.exception("%s could not be judged", day)
                failed.append(day)
        if failed:
            raise PvbedError(f"{failed[0]} could not be judged: see the log, or run `pvbed qa`.")


def waiting_days(site: Site, first: date = date.min, last: date = date.max) -> list[date]:
    """Finished days with input that has not been judged."""
    last = min(last, site.today() - timedelta(1))
    with site.database.read() as connection:
        return known_days(connection, site.site_id, first, last, stale=True)


def mail_engineer(site: Site) -> tuple[bool, str]:
    """Send the notice of a bad condition. Returns whether it went, and what to tell."""
    if site.settings.mail is None:
        return False, "This site sends no mail, so tell the engineer of the bad condition yourself."
    try:
        _start(Outbox(site).deliver).result(MAIL_TIMEOUT)
    except (TimeoutError, PvbedError) as error:
        cause = str(error)[:300] or "The mail server is slow."
        return False, f"The engineer has not been mailed yet; the daemon will try again. {cause}"
    return True, "The engineer has been mailed."


def _start(work: Callable[[], object]) -> Future[object]:
    """On a thread that does not hold up the console's end: the daemon finishes what is left."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except PvbedError as error:
            log.warning("%s", error)
            outcome.set_exception(error)
        except Exception as error:
            log.exception("A fault in pvbed")
            outcome.set_exception(PvbedError(f"A fault in pvbed (see the log): {error!r}"))

    threading.Thread(target=run, name="console-background", daemon=True).start()
    return outcome
