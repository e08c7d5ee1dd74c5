"""The console as the daemon's child: a process of lower priority, which ends with the daemon."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import daq

log = logging.getLogger(__name__)

NICENESS = 10  # above the daemon's
FIRST_RETRY, LONGEST_RETRY = 1.0, 300.0  # s; the wait doubles from one to the other
STEADY_AFTER = 60.0  # s of life after which the wait starts from the first again
_BEAT = 0.25  # s
_STOP_TIMEOUT = 2.0  # s


@contextmanager
def console_beside(folder: Path, wanted: bool) -> Iterator[None]:
    """Nothing that befalls the console raises here: it is logged, and the console restarted."""
    leaving = threading.Event()
    keeper = threading.Thread(target=_keep, args=(folder, leaving), name="console", daemon=True)
    if wanted:
        keeper.start()
    try:
        yield
    finally:
        leaving.set()
        if wanted:
            keeper.join(2 * _STOP_TIMEOUT)


def follow_daemon() -> None:
    """In the child. Its output is a pipe, which breaks however the daemon ends."""

    def beat() -> None:
        try:
            while os.write(sys.stdout.fileno(), b"\n"):
                time.sleep(_BEAT)
        finally:
            os._exit(0)

    threading.Thread(target=beat, daemon=True).start()
    if sys.platform == "linux":
        try:  # short of memory, the system should end this process and not the daemon
            Path("/proc/self/oom_score_adj").write_text("1000")
        except OSError as error:
            log.warning("The console could not offer itself first when memory is short: %s", error)


def _keep(folder: Path, leaving: threading.Event) -> None:
    wait = 0.0
    while not leaving.wait(wait):
        began = time.monotonic()
        try:
            ending = f"ended with status {_live(folder, leaving)}"
        except (OSError, subprocess.TimeoutExpired) as error:
            ending = f"could not be run ({error})"
        steady = time.monotonic() - began > STEADY_AFTER
        wait = FIRST_RETRY if steady else min(max(2 * wait, FIRST_RETRY), LONGEST_RETRY)
        if not leaving.is_set():
            log.warning("The console %s, and is started again in %g s", ending, wait)


def _live(folder: Path, leaving: threading.Event) -> int:
    child = _start(folder)
    threading.Thread(target=_relay, args=(child,), daemon=True).start()
    try:
        if sys.platform != "win32":
            lower = os.getpriority(os.PRIO_PROCESS, 0) + NICENESS
            os.setpriority(os.PRIO_PROCESS, child.pid, lower)
        while child.poll() is None and not leaving.wait(_BEAT):
            pass
    finally:
        child.kill()  # safe at any moment: an entry is stored whole or not at all
    return child.wait(_STOP_TIMEOUT)


def _start(folder: Path) -> subprocess.Popen[str]:
    # In a group of its own, Ctrl-C reaches only the daemon.
    if sys.platform == "win32":
        flags = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NEW_PROCESS_GROUP
        group = None
    else:
        flags, group = 0, 0
    return subprocess.Popen(
        [sys.executable, "-u", "-m", "daq", "console", "--attached", "--site", folder.absolute()],
        cwd=Path(daq.__file__).parents[1],  # so that `-m` finds the daemon's own code
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        creationflags=flags,
        process_group=group,
    )


def _relay(child: subprocess.Popen[str]) -> None:
    assert child.stdout is not None
    with child.stdout as output:
        for line in filter(str.strip, output):
            log.info("Console: %s", line.rstrip())
