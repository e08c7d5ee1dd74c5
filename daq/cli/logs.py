"""Sends the daemon's log to the terminal, and to files of bounded size in the site's folder."""

import logging
import sys
import time
from contextlib import suppress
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
