"""Runs the console as the daemon's child, at a lower priority, until the daemon ends."""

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
STABLE_AFTER = 60.0  # s of running after which the wait starts from the first again
_POLL_INTERVAL = 0.25  # s
_STOP_TIMEOUT = 2.0  # s


@contextmanager
def supervised_console(folder: Path, wanted: bool) -> Iterator[None]:
    """Keep a console running if it is `wanted`. A failure is logged, and never raised."""
    stopping = threading.Event()
    supervisor = threading.Thread(
        target=_supervise, args=(folder, stopping), name="console", daemon=True
    )
    if wanted:
        supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        if wanted:
            supervisor.join(2 * _STOP_TIMEOUT)


def exit_with_daemon() -> None:
    """End this process when its output pipe breaks, as it does however the daemon ends."""

    def heartbeat() -> None:
        try:
            while os.write(sys.stdout.fileno(), b"\n"):
                time.sleep(_POLL_INTERVAL)
        finally:
            os._exit(0)

    threading.Thread(target=heartbeat, daemon=True).start()
    if sys.platform == "linux":
        try:  # short of memory, the system should end this process and not the daemon
            Path("/proc/self/oom_score_adj").write_text("1000")
        except OSError as error:
            log.warning("The console could not raise its out-of-memory score: %s", error)


def _supervise(folder: Path, stopping: threading.Event) -> None:
    wait = 0.0
    while not stopping.wait(wait):
        started = time.monotonic()
        try:
            outcome = f"ended with status {_run_once(folder, stopping)}"
        except (OSError, subprocess.TimeoutExpired) as error:
            outcome = f"could not be run ({error})"
        stable = time.monotonic() - started > STABLE_AFTER
        wait = FIRST_RETRY if stable else min(max(2 * wait, FIRST_RETRY), LONGEST_RETRY)
        if not stopping.is_set():
            log.warning("The console %s, and is started again in %g s", outcome, wait)


def _run_once(folder: Path, stopping: threading.Event) -> int:
    child = _start(folder)
    threading.Thread(target=_log_output, args=(child,), daemon=True).start()
    try:
        if sys.platform != "win32":
            lower = os.getpriority(os.PRIO_PROCESS, 0) + NICENESS
            os.setpriority(os.PRIO_PROCESS, child.pid, lower)
        while child.poll() is None and not stopping.wait(_POLL_INTERVAL):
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


def _log_output(child: subprocess.Popen[str]) -> None:
    assert child.stdout is not None
    with child.stdout as output:
        for line in filter(str.strip, output):
            log.info("Console: %s", line.rstrip())
