"""Judges many days, a long run of them in two processes. Days do not depend on each other."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from daq.core.errors import PvbedError
from daq.process.day import Judgement, judge_day
from daq.store.database import Database, open_database
from daq.store.site import Site

SHARED_FROM = 20  # days; fewer are done before a second process has started
_SHARE = 8  # days that each takes in turn
_TIMEOUT = 3600.0  # s for a share
_open_for_life = ExitStack()


def judge_days(site: Site, days: Sequence[date]) -> Iterator[Judgement]:
    """In the order given."""
    alone = site.database.engine.name != "sqlite" or (os.cpu_count() or 1) < 2
    if alone or len(days) < SHARED_FROM:
        yield from (judge_day(site, day) for day in days)
        return
    shares = [days[first : first + _SHARE] for first in range(0, len(days), _SHARE)]
    site_fields = {name: value for name, value in vars(site).items() if name != "database"}
    # One helper only: each process takes 100 MB or more, and the daemon may be running beside them.
    helper = ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), _serve_parent, (gc.get_threshold(),)
    )
    try:
        handed = {
            turn: helper.submit(_judge_share, Path(site.database.name), site_fields, shares[turn])
            for turn in range(1, len(shares), 2)
        }
        for turn, share in enumerate(shares):
            if turn in handed:
                yield from handed.pop(turn).result(_TIMEOUT)
            else:
                yield from (judge_day(site, day) for day in share)
    except BrokenProcessPool as error:
        raise PvbedError("A process that was judging days was killed. Run it again.") from error
    finally:
        helper.shutdown(cancel_futures=True)


def _serve_parent(gc_threshold: tuple[int, int, int]) -> None:
    """The helper leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(*gc_threshold)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        while parent and parent.is_alive():
            parent.join(60)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _judge_share(path: Path, site_fields: dict[str, Any], days: Sequence[date]) -> list[Judgement]:
    return [judge_day(Site(database=_opened(path), **site_fields), day) for day in days]


@cache
def _opened(path: Path) -> Database:
    """Once for the helper's life, so that what it has compiled and cached serves every share."""
    return _open_for_life.enter_context(open_database(path))
