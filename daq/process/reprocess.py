"""Judges or reports a list of days, in this process, in a child or in both."""

import gc
import logging
import os
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from datetime import date
from enum import Enum, auto

from daq.core.errors import PvbedError
from daq.process.child import ChildProcess, DayFailure, DayWork, T, attempt
from daq.process.day import Judgement, judge_day
from daq.store.errors import DamagedError, UnavailableError
from daq.store.site import Site
from daq.store.verify import PROCESSING_ENTRIES, check_entry_tables, require_intact

log = logging.getLogger(__name__)

DAYS_PER_CHILD = 10  # bounds the memory that one child can gather
PARALLEL_FROM = 20  # days; fewer are done before a second process has started
_DAYS_PER_TURN = 8  # consecutive days that each of two processes takes


class RunIn(Enum):
    """Says which process does the work."""

    THIS_PROCESS = auto()  # takes each day from the list only when its turn comes
    CHILD = auto()  # keeps this process small and responsive
    BOTH = auto()  # the fastest: a child takes half of a long list


def judge_days(
    site: Site,
    days: Iterable[date],
    run_in: RunIn = RunIn.BOTH,
    stopping: threading.Event | None = None,
) -> Iterator[Judgement]:
    """Judge each day again and yield its judgement. Days that fail are raised at the end."""
    if days:
        require_intact(check_entry_tables(site.database, PROCESSING_ENTRIES))
    return for_each_day(judge_day, site, days, verb="judged", run_in=run_in, stopping=stopping)


def for_each_day(
    work: DayWork[T],
    site: Site,
    days: Iterable[date],
    *,
    verb: str,
    run_in: RunIn,
    stopping: threading.Event | None = None,
) -> Iterator[T]:
    """Yield the result of the work on each day, in order, until `stopping` is set.

    A day that fails does not keep the others from their turn: a PvbedError at the end says that it
    "could not be `verb`". An unavailable database, or a child that dies or hangs, raises at once.
    """
    run = {RunIn.THIS_PROCESS: _run_here, RunIn.CHILD: _run_in_child, RunIn.BOTH: _run_in_both}
    failures = []
    with closing(run[run_in](work, site, days, stopping or threading.Event())) as outcomes:
        for day, outcome in outcomes:
            if not isinstance(outcome, DayFailure):
                yield outcome
            elif outcome.is_unavailable:
                raise UnavailableError(outcome.reason)
            elif outcome.is_child_lost:
                raise PvbedError(f"{day} could not be {verb}. {outcome.reason}")
            else:
                failures.append((day, outcome))
                if outcome.traceback:
                    log.error("%s could not be %s\n%s", day, verb, outcome.traceback)
    if failures:
        day, first = failures[0]
        others = f" (and {len(failures) - 1:,} more)" if failures[1:] else ""
        error = DamagedError if all(failure.is_damage for _, failure in failures) else PvbedError
        raise error(f"{day}{others} could not be {verb}. {first.reason}")


_Outcomes = Generator[tuple[date, T | DayFailure], None, None]


def _run_here(
    work: DayWork[T], site: Site, days: Iterable[date], stopping: threading.Event
) -> _Outcomes[T]:
    for day in days:
        if stopping.is_set():
            return
        yield day, attempt(work, site, day)


def _run_in_child(
    work: DayWork[T], site: Site, days: Iterable[date], stopping: threading.Event
) -> _Outcomes[T]:
    for batch in _batches(list(days), DAYS_PER_CHILD):
        if stopping.is_set():
            return
        with closing(ChildProcess(work, site, batch)) as child:
            yield from _receive(child, batch, stopping)


def _run_in_both(
    work: DayWork[T], site: Site, days: Iterable[date], stopping: threading.Event
) -> _Outcomes[T]:
    days, one_core = list(days), (os.cpu_count() or 1) < 2
    if len(days) < PARALLEL_FROM or site.database.engine.name != "sqlite" or one_core:
        yield from _run_here(work, site, days, stopping)
        return
    turns = _batches(days, _DAYS_PER_TURN)
    childs_days = [day for turn in turns[1::2] for day in turn]
    # One child only: each process takes 100 MB or more, and the daemon may be running beside them.
    with closing(ChildProcess(work, site, childs_days, gc.get_threshold())) as child:
        for number, turn in enumerate(turns):
            if number % 2:
                yield from _receive(child, turn, stopping)
            else:
                yield from _run_here(work, site, turn, stopping)


def _receive(child: ChildProcess[T], days: list[date], stopping: threading.Event) -> _Outcomes[T]:
    for day in days:
        outcome = child.next_outcome(stopping)
        if outcome is None:
            return
        yield day, outcome


def _batches(days: list[date], size: int) -> list[list[date]]:
    return [days[first : first + size] for first in range(0, len(days), size)]
