"""Runs the work that follows an entry on a thread, so that a page waits only so long for it."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import date
from typing import TypeVar

from daq.core.errors import PvbedError
from daq.ops.reprocess import waiting_days
from daq.process.changes import total
from daq.process.day import Judgement
from daq.process.reprocess import RunIn, judge_days
from daq.store.site import Site

log = logging.getLogger(__name__)

FEW_DAYS = 3  # are judged while the page waits
JUDGING_TIMEOUT = 30.0  # s
MAIL_TIMEOUT = 5.0  # s

T = TypeVar("T")


class Judging:
    """Judges days again, one at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def apply(self, site: Site, first: date, last: date) -> str:
        """Make an entry take effect on these days, and return a message for its author."""
        days = waiting_days(site, first, last)
        if not days:
            return ""
        count = f"{len(days):,} days are" if days[1:] else f"{days[0]} is"
        work = start_in_background(lambda: self._judge(site, days))
        try:
            judgements = work.result(JUDGING_TIMEOUT if len(days) <= FEW_DAYS else 0)
        except TimeoutError:
            return (
                f"{count} being judged again in the background. Until a day has been, its "
                "released data is as before. The QA calendar marks those that wait."
            )
        except PvbedError as error:
            return f"It is stored, but not yet in effect. {error}"
        judged = f"{len(days)} days were" if days[1:] else f"{days[0]} was"
        changes = total(judgement.changes for judgement in judgements)
        return f"{judged} judged again. {changes.describe()}"

    def _judge(self, site: Site, days: list[date]) -> list[Judgement]:
        # Each is checked when its turn comes, since the daemon may have come first.
        still_waiting = (day for day in reversed(days) if waiting_days(site, day, day))
        results = judge_days(site, still_waiting, RunIn.THIS_PROCESS)
        judgements: list[Judgement] = []
        while True:
            with self._lock:  # for one day, so that a short period need not wait for a long one
                judgement = next(results, None)
            if judgement is None:
                return judgements
            judgements.append(judgement)


def start_in_background(work: Callable[[], T]) -> Future[T]:
    """Start work on a thread that does not delay the console's exit: the daemon does the rest."""
    outcome: Future[T] = Future()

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


def wait_for_mail(deliver: Callable[[], object]) -> object:
    """Deliver mail in the background. Raise TimeoutError if it takes too long for a page."""
    return start_in_background(deliver).result(MAIL_TIMEOUT)
