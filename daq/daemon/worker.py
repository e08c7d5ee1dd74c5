"""Judges days and writes their reports, on the wall clock in a process of its own.

That process takes its memory with it when it ends, and never holds the interpreter from a sweep.
It is safe against a kill, like the daemon.
"""

import json
import logging
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import daq
from daq.core.errors import PvbedError
from daq.ops.site import parse_settings
from daq.store.database import UnavailableError, open_database
from daq.store.site import Site

log = logging.getLogger(__name__)

AT_ONCE = 10  # days to a process
TIMEOUT = 3600.0  # s for them
_POLL_INTERVAL = 0.5  # s

DayResult = dict[str, str]  # "summary" and perhaps "mail"; or "failure"


def _judge(site: Site, day: date) -> DayResult:
    from daq.process.day import judge_day  # here, since it brings in all of pvlib

    judgement = judge_day(site, day)
    released = sum(count["released"] for count in judgement.counts)
    failures = sum(check.failed for check in judgement.checks)
    return {"summary": f"{released} curves released, {failures} checks failed"}


def _report(site: Site, day: date) -> DayResult:
    from daq.report.nightly import save_report

    kept = save_report(site, day, f"{day}-report")
    return {"summary": kept.subject, "mail": kept.message.decode("latin-1")}


WORKS: dict[str, Callable[[Site, date], DayResult]] = {"judged": _judge, "reported": _report}


@dataclass(frozen=True)
class Worker:
    site: Site
    stopping: threading.Event
    site_toml: str | None  # as the daemon read it; None to work in this process

    def each(self, work: str, days: list[date]) -> Iterator[tuple[date, DayResult]]:
        """Those that went well. One bad day keeps no other from its turn, but raises at the end."""
        failed, size = [], 1 if self.site_toml is None else AT_ONCE
        for first in range(0, len(days), size):
            if self.stopping.is_set():
                break
            some = days[first : first + size]
            for day, outcome in zip(some, self._run(work, some), strict=False):
                if "failure" in outcome:
                    log.error("%s could not be %s\n%s", day, work, outcome["failure"])
                    failed.append(day)
                else:
                    log.info("%s %s: %s", work.capitalize(), day, outcome["summary"])
                    yield day, outcome
        if failed:
            command = "qa" if work == "judged" else "report"
            raise PvbedError(
                f"{failed[0]} could not be {work}: see the log, or run `pvbed {command}`"
            )

    def _run(self, work: str, days: list[date]) -> list[DayResult]:
        """None at all if the daemon is stopping."""
        site = self.site
        if self.site_toml is None:
            return [_attempt(site, work, day) for day in days]
        places = [str(Path(path).absolute()) for path in (site.folder, site.database.name)]
        order = [*places, self.site_toml, site.site_id, site.clock(), work, *map(str, days)]
        given: bytes | None = json.dumps(order).encode()
        with subprocess.Popen(
            [sys.executable, "-m", __name__],
            cwd=Path(daq.__file__).parents[1],  # so that `-m` finds the daemon's own code
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as child:
            for _ in range(round(TIMEOUT / _POLL_INTERVAL)):
                try:
                    answer, errors = child.communicate(given, _POLL_INTERVAL)
                    break
                except subprocess.TimeoutExpired:
                    given = None
                    if self.stopping.is_set():
                        child.kill()
                        return []
            else:
                child.kill()
                raise PvbedError(f"{days[0]} was not {work} within {TIMEOUT / 60:g} minutes.")
        if not child.returncode:
            outcomes: list[DayResult] = json.loads(answer.splitlines()[-1])
            return outcomes
        if self.stopping.is_set():  # the signal reached it too
            return []
        why = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise PvbedError(f"{days[0]} could not be {work} (status {child.returncode}). {why}")


def _attempt(site: Site, work: str, day: date) -> DayResult:
    try:
        return WORKS[work](site, day)
    except UnavailableError:
        raise
    except Exception:  # noqa: BLE001 (it is logged by the daemon)
        return {"failure": traceback.format_exc()}


def _main() -> None:
    folder, file, site_toml, site_id, now, work, *days = json.load(sys.stdin)
    settings, offset = parse_settings(site_toml), now - time.monotonic()
    with open_database(Path(file)) as database:
        site = Site(Path(folder), settings, database, site_id, lambda: offset + time.monotonic())
        print(json.dumps([_attempt(site, work, date.fromisoformat(day)) for day in days]))


if __name__ == "__main__":
    _main()
