"""Does one piece of work for each of several days, in a child process.

The child returns its memory when it ends, and never holds the parent's interpreter lock. It may be
killed at any moment, because a day is stored whole or not at all.

The request goes to its standard input and the outcomes come from its standard output, all pickled.
`multiprocessing` would leave a resource tracker running beside the daemon for good.
"""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Generic, TypeVar

from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.store.database import open_database
from daq.store.errors import DamagedError, UnavailableError
from daq.store.site import Site

TIMEOUT = 3600.0  # s for one day
_POLL_INTERVAL = 0.5  # s
_EXIT_TIMEOUT = 10.0  # s for a child that has closed its output to end
_KEEP_ALIVE = b"\0"
_ROOT = Path(__file__).parents[2]  # where the child starts, so that it runs the parent's code

T = TypeVar("T")
DayWork = Callable[[Site, date], T]  # defined at the top of a module, so that it can be pickled


@dataclass(frozen=True)
class DayFailure:
    """Says why the work on a day failed."""

    reason: str
    traceback: str = ""  # only of a fault in pvbed
    is_unavailable: bool = False  # the database is, so the other days would fail too
    is_damage: bool = False  # of this day's rows; the other days may be sound
    is_child_lost: bool = False  # it died or hung, so its other days will not come


def attempt(work: DayWork[T], site: Site, day: date) -> T | DayFailure:
    """Return the result of the work on one day, or why it failed."""
    try:
        return work(site, day)
    except DamagedError as error:
        return DayFailure(str(error), is_damage=True)
    except (PvbedError, OSError) as error:
        return DayFailure(str(error), is_unavailable=isinstance(error, UnavailableError))
    except Exception as error:  # noqa: BLE001 (the caller logs it)
        return DayFailure(f"A fault in pvbed (see the log): {error!r}", traceback.format_exc())


@dataclass(frozen=True)
class _Request:
    work: DayWork[object]
    days: Sequence[date]
    folder: Path
    database_file: Path
    settings: Settings  # the parent's, whatever site.toml has since become
    site_id: int
    now: float  # by the parent's clock, which need not be the host's
    gc_threshold: tuple[int, int, int] | None


class ChildProcess(Generic[T]):
    """Works through days of an SQLite site from the moment it is made, ahead of its reader."""

    def __init__(
        self,
        work: DayWork[T],
        site: Site,
        days: Sequence[date],
        gc_threshold: tuple[int, int, int] | None = None,
    ) -> None:
        request = _Request(
            work=work,
            days=days,
            folder=site.folder.absolute(),
            database_file=Path(site.database.name).absolute(),
            settings=site.settings,
            site_id=site.site_id,
            now=site.clock(),
            gc_threshold=gc_threshold,
        )
        pickled = pickle.dumps(request)
        self._outcomes: queue.SimpleQueue[T | DayFailure | None] = queue.SimpleQueue()
        self._last_error = ""
        self._process = subprocess.Popen(
            [sys.executable, "-c", f"import {__name__} as child; child.main()"],
            cwd=_ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        # Threads, because Windows cannot wait on a pipe with a timeout.
        self._error_reader = threading.Thread(target=self._read_errors, daemon=True)
        self._error_reader.start()
        threading.Thread(target=self._exchange, args=(pickled,), daemon=True).start()

    def next_outcome(self, stopping: threading.Event) -> T | DayFailure | None:
        """Wait for the next day's outcome, and return it, or None once `stopping` is set."""
        for _ in range(round(TIMEOUT / _POLL_INTERVAL)):  # counted, so a suspend is no timeout
            if stopping.is_set():
                return None
            with suppress(queue.Empty):
                if (outcome := self._outcomes.get(timeout=_POLL_INTERVAL)) is not None:
                    return outcome
                self._error_reader.join(_EXIT_TIMEOUT)
                self.close()
                if stopping.is_set():  # the same signal reached the child
                    return None
                ending = f"Its process ended with status {self._process.returncode}."
                return DayFailure(f"{ending} {self._last_error}".strip(), is_child_lost=True)
        return DayFailure(f"It took more than {TIMEOUT / 60:g} minutes.", is_child_lost=True)

    def close(self) -> None:
        """Kill the child, unless it has ended."""
        self._process.kill()
        self._process.wait()

    def _exchange(self, request: bytes) -> None:
        """Send the request, and queue each outcome and then None."""
        assert self._process.stdin and self._process.stdout
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError), self._process.stdout as out:
                with self._process.stdin as requests:
                    requests.write(request)
                while True:
                    self._outcomes.put(pickle.load(out))
        finally:
            self._outcomes.put(None)

    def _read_errors(self) -> None:
        assert self._process.stderr
        with self._process.stderr as errors:
            text = errors.read().replace(_KEEP_ALIVE, b"").decode(errors="replace")
        self._last_error = text.strip().rpartition("\n")[2]


def main() -> None:
    """Carry out the parent's request, in the child."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    outcomes, sys.stdout = sys.stdout.buffer, sys.stderr  # a stray print must not corrupt them
    request: _Request = pickle.load(sys.stdin.buffer)
    offset = request.now - time.monotonic()
    if request.gc_threshold:
        gc.set_threshold(*request.gc_threshold)
    with open_database(request.database_file) as database:
        site = Site(
            request.folder,
            request.settings,
            database,
            request.site_id,
            lambda: offset + time.monotonic(),
        )
        for day in request.days:
            pickle.dump(attempt(request.work, site, day), outcomes)
            outcomes.flush()


def _exit_with_parent() -> None:
    """Write to the parent until the pipe breaks, as it does however the parent ends."""
    try:
        while os.write(sys.stderr.fileno(), _KEEP_ALIVE):
            time.sleep(_POLL_INTERVAL)
    finally:
        os._exit(1)
