"""Sends the daemon's log to the terminal, and to files of bounded size in the site's folder."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

LOG_FILE = Path("logs", "pvbed.log")
MAX_BYTES = 5_000_000
OLD_FILES = 9


class _LogFile(RotatingFileHandler):
    """Writes the log. A full disk costs its lines and one warning, and never the daemon."""

    failing = False

    def emit(self, record: logging.LogRecord) -> None:
        was_failing, self.failing = self.failing, False
        super().emit(record)
        if self.failing and not was_failing:
            print(f"{self.baseFilename} cannot be written: {self.reason}", file=sys.stderr)

    def doRollover(self) -> None:
        # Windows cannot rename a file that a viewer holds open. The base class would find that out
        # only after shifting the old files, and would do so again for every line.
        if self.stream:
            self.stream.close()
            self.stream = None
        path = Path(self.baseFilename)
        try:
            path.replace(path.with_suffix(".full")).replace(path)
        except PermissionError:
            return  # go on appending
        super().doRollover()

    def handleError(self, record: logging.LogRecord) -> None:
        error = sys.exception()
        if isinstance(error, OSError):
            self.failing, self.reason = True, error.strerror
        else:
            super().handleError(record)


def start_logging(folder: Path) -> None:
    """Start the log. The caller must hold the daemon lock, so that only it rotates the files."""
    path = folder / LOG_FILE
    with suppress(OSError):  # a full disk; the first line that is lost says so
        path.parent.mkdir(exist_ok=True)
    file = _LogFile(path, "a", MAX_BYTES, OLD_FILES, "utf-8", delay=True, errors="backslashreplace")
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    for handler in (logging.StreamHandler(), file):
        handler.setFormatter(formatter)
        logging.getLogger().addHandler(handler)
    logging.getLogger("daq").setLevel(logging.INFO)


@contextmanager
def logging_failure() -> Iterator[None]:
    """Write an error that ends the daemon to its log file. The terminal is told by the command."""
    try:
        yield
    except Exception as error:
        record = logging.makeLogRecord({"msg": f"pvbed has stopped: {error}", "levelname": "ERROR"})
        for handler in logging.getLogger().handlers:
            if isinstance(handler, _LogFile):
                handler.handle(record)
        raise
