"""`pvbed run` as systemd sees it, and its log."""

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from pathlib import Path

import pytest
from apscheduler.schedulers.background import BackgroundScheduler

from daq.cli import logs
from daq.daemon import wall_clock
from daq.daemon.watchdog import watchdog_jobs
from tests.archives import SITE_TOML, site_in
from tests.processes import background

posix = pytest.mark.skipif(sys.platform == "win32", reason="systemd is Linux's")


@pytest.fixture
def systemd(monkeypatch):
    """Yield a socket that takes the place of systemd's."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind(f"{folder}/notify")
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", listener.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "4000000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


@pytest.fixture
def logging_restored(monkeypatch):
    root, ours = logging.getLogger(), logging.getLogger("daq")
    monkeypatch.setattr(root, "handlers", [])  # without any that a `pvbed run` in a test has left
    handlers, level = root.handlers[:], ours.level
    yield
    for handler in set(root.handlers) - set(handlers):
        root.removeHandler(handler)
        handler.close()
    ours.setLevel(level)


@posix
def test_the_daemon_reports_to_systemd_and_logs_to_a_file(systemd, tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TOML)
    with background("run", "--site", tmp_path, until="runs") as daemon:
        heard = []
        while b"READY=1" not in heard or heard.count(b"WATCHDOG=1") < 2:
            heard.append(systemd.recv(99))
        assert daemon.stop(signal.SIGTERM) == 0
    while systemd.recv(99) != b"STOPPING=1":
        pass
    assert sorted((tmp_path / logs.LOG_FILE).read_text().splitlines()) == sorted(
        daemon.log.splitlines()
    )


@posix
def test_the_watchdog_starves_when_the_scheduler_stops(systemd, tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(
        wall_clock,
        "BackgroundScheduler",
        lambda **options: made.append(BackgroundScheduler(**options)) or made[0],
    )
    with (
        site_in(tmp_path, now=1.3e9, tracers={}, loggers={}, modules={}) as site,
        wall_clock.running(site, threading.Event(), *watchdog_jobs(site.location)),
    ):
        assert systemd.recv(99) == b"WATCHDOG=1"
        made[0].pause()
        systemd.settimeout(1.5)
        with pytest.raises(TimeoutError):
            for _ in range(20):  # some may have been on their way
                systemd.recv(99)
    monkeypatch.setenv("WATCHDOG_PID", "1")
    assert watchdog_jobs(site.location) == []


def test_the_log_rotates_within_its_bound(tmp_path, monkeypatch, logging_restored):
    monkeypatch.setattr(logs, "MAX_BYTES", 1000)
    logs.start_logging(tmp_path)
    for number in range(500):
        logging.getLogger("daq.test").info("line %d of a year", number)
    sizes = [path.stat().st_size for path in (tmp_path / "logs").iterdir()]
    assert len(sizes) == logs.OLD_FILES + 1 and max(sizes) <= 1000
    assert "line 499" in (tmp_path / logs.LOG_FILE).read_text()


def test_a_log_that_a_viewer_holds_loses_no_line_and_no_old_file(
    tmp_path, monkeypatch, logging_restored
):
    """Windows refuses to rename such a file, which is imitated here."""
    monkeypatch.setattr(logs, "MAX_BYTES", 1000)
    logs.start_logging(tmp_path)
    path, log = tmp_path / logs.LOG_FILE, logging.getLogger("daq.test")

    def refusing(rename):
        def renamed(source, target):
            if Path(source) == path:
                raise PermissionError(13, "It is being used by another process")
            rename(source, target)

        return renamed

    for number in range(100):
        log.info("old line %d", number)
    old = {file: file.read_text() for file in path.parent.glob("*.log.*")}
    with monkeypatch.context() as windows:
        for name in ("rename", "replace"):
            windows.setattr(os, name, refusing(getattr(os, name)))
        for number in range(100):
            log.info("new line %d", number)
    assert old == {file: file.read_text() for file in path.parent.glob("*.log.*")} != {}
    assert path.read_text().count("new line") == 100
    log.info("the viewer is closed")
    assert len(path.read_text().splitlines()) == 1


def test_a_log_that_cannot_be_written_costs_one_warning(tmp_path, capsys, logging_restored):
    (tmp_path / logs.LOG_FILE).mkdir(parents=True)
    logs.start_logging(tmp_path)
    for _ in range(3):
        logging.getLogger("daq.test").info("still running")
    printed = capsys.readouterr().err
    assert (printed.count("still running"), printed.count("cannot be written")) == (3, 1)
    assert "Traceback" not in printed
