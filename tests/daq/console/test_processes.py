"""The real commands: `pvbed run` with its console, and `pvbed demo --serve`."""

import json
import re
import signal
import socket
import sys
import urllib.request

import psutil
import pytest

from daq.config.services import ConsoleSettings
from daq.console.child_process import supervised_console
from daq.console.context import Console
from daq.console.serving import serving
from daq.core.errors import PvbedError
from tests.commands import site_folder
from tests.processes import background, eventually

READY = "The console is at"


def fetch(running, path):
    url = re.findall(rf"{READY} (\S+)", running.log)[-1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url + path, timeout=60) as response:
        return response.read().decode()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_daemon_restarts_its_console_which_ends_when_the_daemon_is_killed(tmp_path):
    with site_folder(tmp_path, now=4e9, console={"port": 0}, tracers={}, loggers={}, modules={}):
        pass
    with background("run", "--site", tmp_path, until="runs Cocoa") as running:
        daemon = psutil.Process(running.process.pid)
        (first,) = eventually(daemon.children)
        first.kill()
        eventually(lambda: READY in running.log.partition("is started again")[2], timeout=150)
        (second,) = daemon.children()
        assert json.loads(fetch(running, "healthz")) == {"console": "ok", "acquisition": "ok"}
        if sys.platform != "win32":
            assert second.nice() == min(daemon.nice() + 10, 19)
        daemon.kill()
        eventually(lambda: has_ended(second))


def test_a_console_that_cannot_start_is_only_logged(tmp_path, caplog):
    caplog.set_level("INFO")
    before = set(psutil.Process().children())
    with supervised_console(tmp_path, wanted=True):
        eventually(
            lambda: "site.toml does not exist" in caplog.text and "status 1" in caplog.text, 150
        )
    assert set(psutil.Process().children()) <= before


def test_a_port_in_use_is_explained_and_the_demo_takes_another(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = ConsoleSettings(port=taken.getsockname()[1])
        refused = pytest.raises(PvbedError, match=f"port {settings.port}: it is in use")
        with refused, serving(Console.of(site, settings)):
            pass
        demo = Console(site.folder, site.database, site.clock, settings, demo=True)
        with serving(demo) as url:
            assert url.startswith("http://127.0.0.1:") and str(settings.port) not in url


@pytest.mark.soak
def test_the_demo_serves_its_data(tmp_path):
    with background("demo", "--dir", tmp_path, "--days", 1, "--serve", until="Cocoa") as running:
        eventually(lambda: READY in running.log, timeout=160)
        assert "Monday, 2011-03-21" in fetch(running, "")
        assert "<path" in fetch(running, "module?name=xSi12922")
        assert running.stop(signal.SIGINT) == 0
