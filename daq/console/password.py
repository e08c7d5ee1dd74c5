"""Stores the hash of the console's password, and limits wrong guesses."""

import math
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from werkzeug.security import check_password_hash, generate_password_hash

from daq.core.errors import PvbedError
from daq.core.fileio import whole_file

PASSWORD_FILE = "console.password"
MIN_LENGTH = 10
WINDOW = 300.0  # s for which a wrong guess counts
MAX_GUESSES_EACH, MAX_GUESSES_IN_ALL = 5, 50  # in the window: from one address, and from all
_REMEDY = "Set one with `pvbed console --set-password`."


def store_password(folder: Path, password: str) -> Path:
    """Write the password's hash into the site's folder, and return the file's path."""
    if len(password) < MIN_LENGTH or not password.isprintable():
        raise PvbedError(f"A password is at least {MIN_LENGTH} printable characters. None was set.")
    path = folder / PASSWORD_FILE
    with whole_file(path) as file:
        Path(file.name).chmod(0o600)
        file.write(f"{generate_password_hash(password, 'scrypt')}\n".encode())
    return path


def stored_hash(folder: Path, required: bool) -> str | None:
    """Return the password's hash, or None if there is none and none is `required`."""
    path = folder / PASSWORD_FILE
    try:
        text = path.read_text("ascii", errors="replace").strip()
    except FileNotFoundError:
        if required:
            raise PvbedError(
                f"Other computers could reach the console, so it needs a password. {_REMEDY}"
            ) from None
        return None
    if not re.fullmatch(r"scrypt:\d+:\d+:\d+\$[A-Za-z0-9]+\$[0-9a-f]{128}", text):
        raise PvbedError(f"{path} does not hold a password's hash. {_REMEDY}")
    return text


class Throttled(Exception):
    """Says that there were too many wrong passwords, and how many seconds to wait."""

    def __init__(self, seconds: float) -> None:
        self.seconds = math.ceil(seconds)
        super().__init__(f"Too many wrong passwords. Try again in {self.seconds} seconds.")


@dataclass
class PasswordThrottle:
    """Checks passwords, and counts the recent wrong ones."""

    clock: Callable[[], float] = time.monotonic
    _wrong: list[tuple[float, str]] = field(default_factory=list)  # when, and from where
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def check(self, stored: str, guess: str, address: str) -> bool:
        """Say whether the guess is the password. Raise Throttled after too many wrong ones."""
        # One at a time: so none slips past the count, and scrypt's memory is taken only once.
        with self._lock:
            now = self.clock()
            self._wrong = [wrong for wrong in self._wrong if wrong[0] > now - WINDOW]
            from_address = [wrong for wrong in self._wrong if wrong[1] == address]
            for wrong, most in (
                (from_address, MAX_GUESSES_EACH),
                (self._wrong, MAX_GUESSES_IN_ALL),
            ):
                if len(wrong) >= most:
                    raise Throttled(wrong[0][0] + WINDOW - now)
            correct = check_password_hash(stored, guess)
            if not correct:
                self._wrong.append((now, address))
            return correct
