"""Asks the running daemon to do something, through files in the site's `control` folder.

The sender writes ID.request. The daemon claims it by renaming it to ID.claimed, and answers in
ID.reply. A sender that gives up deletes its request, and so learns whether it had been claimed.
"""

import json
import os
import secrets
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from daq.core.errors import FieldError, PvbedError
from daq.store.daemon_lock import daemon_running

CONTROL_FOLDER = "control"
REQUEST, CLAIMED, REPLY, PARTIAL = ".request", ".claimed", ".reply", ".partial"
LARGEST_REQUEST = 1_000_000  # bytes

_POLL_INTERVAL = 0.02  # s
_LOCK_CHECK_INTERVAL = 1.0  # s
# The daemon claims nothing after the deadline. Windows lets a renaming and a deletion both succeed,
# so the sender stays clear of that moment.
_MARGIN = 0.2  # s


class NoAnswerError(PvbedError):
    """Reports that the daemon did not answer. Unless it `was_begun`, nothing will be done."""

    def __init__(self, message: str, was_begun: bool = False) -> None:
        super().__init__(message)
        self.was_begun = was_begun


def ask_daemon(
    folder: Path,
    command: str,
    arguments: Mapping[str, Any],
    *,
    instrument: str = "",
    timeout: float,
) -> dict[str, Any]:
    """Return the daemon's answer, or raise its error as PvbedError, or NoAnswerError."""
    request = {"command": command, "instrument": instrument, "arguments": dict(arguments)}
    content = json.dumps(request | {"deadline": time.time() + timeout}).encode()
    if len(content) > LARGEST_REQUEST:
        raise PvbedError("The request is too large to send to the daemon.")
    end = time.monotonic() + timeout + _MARGIN
    reply: dict[str, Any] = {"discarded": True}
    while reply.get("discarded"):  # by a daemon that was only starting
        path = folder / CONTROL_FOLDER / (secrets.token_hex(8) + REQUEST)
        reply = _exchange(path, content, end, timeout)
    if "error" in reply:
        field, error = reply.get("field"), reply["error"]
        raise FieldError(field, error) if field else PvbedError(error)
    return dict(reply["answer"])


def write_message(path: Path, content: bytes) -> None:
    """Write a request or a reply whole, for whoever may use its folder to read."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with partial.open("xb") as file:  # no fsync: a message need not outlast the computer
            if sys.platform != "win32":
                folder = path.parent.stat()
                with suppress(PermissionError):  # not of that group, or a disk without owners
                    os.fchown(file.fileno(), -1 if os.geteuid() else folder.st_uid, folder.st_gid)
                with suppress(PermissionError):
                    os.fchmod(file.fileno(), folder.st_mode & 0o666)
            file.write(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _exchange(path: Path, content: bytes, end: float, timeout: float) -> dict[str, Any]:
    """Send a request, and return its reply. However this ends, the request is withdrawn."""
    folder, is_sent, is_running, checked_at = path.parents[1], False, True, -_LOCK_CHECK_INTERVAL
    try:
        try:
            while is_running and (now := time.monotonic()) < end:
                if now - checked_at >= _LOCK_CHECK_INTERVAL:
                    is_running, checked_at = daemon_running(folder), now
                if is_running and not is_sent and path.parent.is_dir():  # the daemon makes it
                    write_message(path, content)
                    is_sent = True
                time.sleep(_POLL_INTERVAL)
                if reply := _take_reply(path):
                    return reply
        finally:
            was_begun = is_sent and not _withdraw(path)
        if reply := _take_reply(path):
            return reply
    except OSError as error:
        raise NoAnswerError(
            f"The daemon cannot be asked: {error.strerror}. That takes the right to write in "
            f"{path.parent}, and room on its disk.",
            is_sent,
        ) from error
    cause = f"did not answer within {timeout:g} s" if is_running else "is not running"
    if was_begun:
        raise NoAnswerError(f"The daemon began, but {cause}. It may yet have been done.", True)
    raise NoAnswerError(f"The daemon {cause}. Nothing was done.")


def _withdraw(path: Path) -> bool:
    try:
        path.unlink()
    except FileNotFoundError:
        return False
    return True


def _take_reply(request: Path) -> dict[str, Any] | None:
    path = request.with_suffix(REPLY)
    try:
        reply: dict[str, Any] = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    with suppress(OSError):  # the daemon clears away what is left
        path.unlink()
    return reply
