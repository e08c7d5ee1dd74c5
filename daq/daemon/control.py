"""Answers the requests in the site's `control` folder, on threads that no job waits for."""

import json
import logging
import os
import shutil
import stat
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, FiniteFloat

from daq.acquire.kind import Handler
from daq.core.errors import PvbedError
from daq.ops.control import (
    CLAIMED,
    CONTROL_FOLDER,
    LARGEST_REQUEST,
    PARTIAL,
    REPLY,
    REQUEST,
    write_message,
)
from drivers.contracts import InstrumentError

log = logging.getLogger(__name__)

POLL_INTERVAL = 0.1  # s
MOST_AT_ONCE = 4  # requests in progress for one instrument; a thread cannot be ended
KEPT_FOR = 60.0  # s for which a reply waits for its sender
_MOST_PER_POLL = 100  # requests, so that a flood leaves the processor to the sweeps
_LOG_EVERY = 60.0  # s between two lines about the channel's own troubles
_STOP_TIMEOUT = 3.0  # s

# From an instrument, or "" for the daemon itself, and a command. It may raise PvbedError.
FindHandler = Callable[[str, str], Handler]


class _ControlRequest(BaseModel):
    command: str
    instrument: str
    arguments: dict[str, Any]
    deadline: FiniteFloat  # by the host's clock, whichever the site has


@contextmanager
def answering_requests(folder: Path, find_handler: FindHandler) -> Iterator[None]:
    """Answer a site's control requests. Leaving waits a little for those in progress."""
    channel, stopping = _Channel(folder / CONTROL_FOLDER, find_handler), threading.Event()
    channel.poll(discard=True)

    def serve() -> None:
        while not stopping.wait(POLL_INTERVAL):
            channel.poll()

    poller = threading.Thread(target=serve, name="control", daemon=True)
    poller.start()
    try:
        yield
    finally:
        stopping.set()
        end = time.monotonic() + _STOP_TIMEOUT
        poller.join(_STOP_TIMEOUT)
        for thread in channel.working:
            thread.join(max(end - time.monotonic(), 0))
        with suppress(OSError):  # a reply is still in it
            channel.folder.rmdir()


class _Channel:
    """Claims each request, and starts a thread for it."""

    def __init__(self, folder: Path, find_handler: FindHandler) -> None:
        self.folder, self._find_handler = folder, find_handler
        self.working: dict[threading.Thread, str] = {}  # with the instrument of each
        self._access: tuple[int, int, int] | None = None  # the site folder's, as last copied
        self._logged_at = self._tidied_at = -_LOG_EVERY
        self._discard = False

    def poll(self, discard: bool = False) -> None:
        """Deal with the requests that wait, or discard them all. It raises nothing."""
        self._discard |= discard  # until that has succeeded
        try:
            self._prepare()
            names = os.listdir(self.folder)  # noqa: PTH208 - a flood would make paths slow
            requests = [name for name in names if name.endswith(REQUEST)]
            for name in requests if self._discard else requests[:_MOST_PER_POLL]:
                self._take(self.folder / name)
            self._discard = False
            if time.monotonic() - self._tidied_at >= KEPT_FOR / 4:
                self._tidy(names)
        except Exception as error:  # noqa: BLE001 - it is logged, and the channel must go on
            self._complain(f"Control requests cannot be read: {error}")

    def _prepare(self) -> None:
        """Make the folder, and keep it open to those who may write the site's, and no others."""
        if not self.folder.is_dir():
            self.folder.mkdir(0o777 if sys.platform == "win32" else 0o700)  # Windows inherits
            self._access = None
        if self.folder.is_symlink():
            raise PvbedError(f"{self.folder} is a link. Remove it.")
        site = self.folder.parent.stat()
        access = site.st_mode, site.st_uid, site.st_gid
        if sys.platform == "win32" or access == self._access:
            return
        self._access = access
        with suppress(PermissionError):  # the daemon is not of that group
            os.chown(self.folder, -1 if os.geteuid() else site.st_uid, site.st_gid)
        mode = stat.S_IMODE(site.st_mode) & ~stat.S_ISVTX
        if self.folder.stat().st_gid != site.st_gid:
            mode &= ~stat.S_IRWXG
        shutil.copystat(self.folder.parent, self.folder)  # for its access control list
        self.folder.chmod(mode)

    def _take(self, path: Path) -> None:
        claimed = path.with_suffix(CLAIMED)
        try:
            path.replace(claimed)
        except FileNotFoundError:  # its sender has given up
            return
        except OSError as error:
            self._complain(f"A control request cannot be claimed: {error}")
            return
        try:
            request = _read(claimed)
        except (OSError, ValueError, RecursionError):
            self._complain(f"A control request could not be read, and was dropped: {path.name!r}")
            self._reply(claimed, {"error": "The daemon could not read the request."})
            return
        self.working = {thread: name for thread, name in self.working.items() if thread.is_alive()}
        try:
            if time.time() > request.deadline:
                raise PvbedError("The daemon saw the request too late. Nothing was done.")
            if self._discard:
                self._reply(claimed, {"discarded": True})
                return
            handler = self._find_handler(request.instrument, request.command)
            if Counter(self.working.values())[request.instrument] >= MOST_AT_ONCE:
                who = request.instrument or "The daemon"
                raise PvbedError(f"{who} is busy with other requests. Nothing was done.")
        except PvbedError as refusal:
            self._reply(claimed, {"error": str(refusal)})
            return
        thread = threading.Thread(
            target=self._answer, args=(claimed, handler, request), daemon=True
        )
        thread.start()
        self.working[thread] = request.instrument

    def _answer(self, claimed: Path, handler: Handler, request: _ControlRequest) -> None:
        try:
            self._reply(claimed, {"answer": handler(request.arguments)})
        except (InstrumentError, PvbedError, OSError) as error:
            self._reply(claimed, {"error": str(error), "field": getattr(error, "field", None)})
        except Exception as error:
            log.exception("The request %r: a fault in pvbed", request.command)
            self._reply(claimed, {"error": f"A fault in pvbed (see the daemon's log): {error!r}"})

    def _reply(self, claimed: Path, reply: dict[str, Any]) -> None:
        try:
            write_message(claimed.with_suffix(REPLY), json.dumps(reply).encode())
        except OSError as error:
            self._complain(f"A control request could not be answered: {error}")
        self._remove(claimed)

    def _tidy(self, names: list[str]) -> None:
        """Remove what a killed sender or daemon has left."""
        self._tidied_at = time.monotonic()
        for path in (
            self.folder / name for name in names if name.endswith((CLAIMED, REPLY, PARTIAL))
        ):
            with suppress(FileNotFoundError):
                if abs(time.time() - path.lstat().st_mtime) > KEPT_FOR:
                    self._remove(path)

    def _remove(self, path: Path) -> None:
        try:
            if path.is_dir() and not path.is_symlink():
                path.rmdir()
            else:
                path.unlink(missing_ok=True)
        except OSError as error:
            self._complain(f"The control folder cannot be cleared: {error}")

    def _complain(self, text: str) -> None:
        if time.monotonic() - self._logged_at >= _LOG_EVERY:
            self._logged_at = time.monotonic()
            log.warning("%s", text)


def _read(path: Path) -> _ControlRequest:
    """Return the request in a file, without waiting for a pipe or following a link."""
    flags = sum(getattr(os, name, 0) for name in ("O_NONBLOCK", "O_NOFOLLOW", "O_BINARY"))
    found = path.lstat()
    if not stat.S_ISREG(found.st_mode) or found.st_size > LARGEST_REQUEST:
        raise ValueError("it is not a small, regular file")
    with os.fdopen(os.open(path, os.O_RDONLY | flags), "rb") as file:
        return _ControlRequest.model_validate(json.loads(file.read(LARGEST_REQUEST) or b""))
