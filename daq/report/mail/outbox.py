"""Queues mail as files in `outbox/`, so that it needs neither the server nor the database."""

import logging
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock, Timeout

from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.store.database import SHORT_TIMEOUT
from daq.store.errors import DatabaseError
from daq.store.health import note_daemon_run
from daq.store.site import Site

log = logging.getLogger(__name__)

OUTBOX = "outbox"
FIRST_RETRY, LONGEST_RETRY = 15.0, 900.0  # s; the wait doubles from one to the other
_MOST_IN_MEMORY = 100
_TIMEOUT = 60.0  # s to wait while another process is sending


@dataclass
class Outbox:
    """Holds a site's mail until every recipient has had it."""

    site: Site
    _unwritten: dict[Path, bytes] = field(default_factory=dict)  # while the disk is full
    _reached: dict[Path, set[str]] = field(default_factory=dict)  # who has each message
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _failed_at: float = 0.0
    _wait: float = 0.0

    def post(self, name: str, message: bytes, *, may_hold: bool = False) -> None:
        """Queue a message. With `may_hold`, one that cannot be written waits in memory."""
        if self.site.settings.mail is None:
            return
        stamp = f"{self.site.location.local(self.site.clock()):%Y%m%dT%H%M%S}"
        folder = self.site.folder / OUTBOX
        if any(path.stem.partition("_")[2] == name for path in waiting_mail(self.site.folder)):
            return
        path = folder / f"{stamp}_{name}.eml"
        try:
            write_whole(path, message)
        except OSError as error:
            if not may_hold or len(self._unwritten) >= _MOST_IN_MEMORY:
                raise
            log.warning("%s waits in memory: %s", path.name, error)
            with self._lock:
                self._unwritten[path] = message
        self._wait = 0.0

    def retry(self) -> bool:
        """Deliver, unless the last failure was only a moment ago, and say whether it did."""
        now = self.site.clock()
        if 0 <= now - self._failed_at < self._wait:
            return False
        try:
            self.deliver()
        except PvbedError:
            self._failed_at = now
            self._wait = min(max(2 * self._wait, FIRST_RETRY), LONGEST_RETRY)
            raise
        self._wait = 0.0
        return True

    def deliver(self) -> int:
        """Send all that waits, and return how many. A failure is recorded for `pvbed status`."""
        folder = self.site.folder
        if self.site.settings.mail is None or not (self._unwritten or waiting_mail(folder)):
            return 0
        try:
            with self._lock:
                held = sorted(self._unwritten)
            # The lock is a file too, which a full disk may refuse.
            problems = self._send(held)
            if waiting_mail(folder):
                with FileLock(folder / OUTBOX / ".lock", timeout=_TIMEOUT):
                    problems += self._send(waiting_mail(folder))
            for problem in filter(None, problems):
                raise PvbedError(problem)
        except Timeout:
            raise PvbedError("Another pvbed is still sending this site's mail.") from None
        except PvbedError as error:
            self._record_outcome(str(error))
            raise
        self._record_outcome("")
        return len(problems)

    def _send(self, paths: list[Path]) -> list[str]:
        """Send the messages, and return each one's refusal, or "" if all recipients have it."""
        from daq.report.mail.smtp import send, session

        settings = self.site.settings.mail
        if not paths or settings is None:
            return []
        problems = []
        with session(settings, self.site.folder) as smtp:
            for path in paths:
                # Recipients are those of today's settings, so a corrected address gets its mail.
                record = path.with_suffix(".sent")
                reached = self._reached.setdefault(path, set())
                reached.update(record.read_text("ascii").split() if record.exists() else ())
                remaining = [address for address in settings.to if address not in reached]
                message = self._unwritten.get(path) or path.read_bytes()
                refused = send(smtp, settings.sender, remaining, message) if remaining else {}
                reached.update(set(remaining) - set(refused))
                listed = "; ".join(f"{address} ({answer})" for address, answer in refused.items())
                problems.append(listed and f"The mail server refused mail to {listed}.")
                if not refused:
                    self._remove(path)
                elif reached and path not in self._unwritten:
                    write_whole(record, "\n".join(sorted(reached)).encode())
        return problems

    def _remove(self, path: Path) -> None:
        with self._lock:
            if self._unwritten.pop(path, None) is None:
                path.unlink()
                path.with_suffix(".sent").unlink(missing_ok=True)
        del self._reached[path]

    def _record_outcome(self, error: str) -> None:
        site, now = self.site, self.site.clock()
        try:
            # Not for long: the mail may be reporting that the database is locked.
            with replace(site.database, timeout=8 * SHORT_TIMEOUT).write() as connection:
                note_daemon_run(connection, site.site_id, "mail", now, error)
        except DatabaseError as failure:
            log.error("The outcome of sending mail could not be stored: %s", failure)


def waiting_mail(folder: Path) -> list[Path]:
    """Return the paths of the site's queued mail, oldest first."""
    return sorted((folder / OUTBOX).glob("*.eml"))
