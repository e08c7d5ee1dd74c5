import subprocess
import sys
import threading
from datetime import timedelta

import pytest

from daq.core.errors import PvbedError
from daq.daemon import worker
from daq.daemon.worker import Worker
from tests.archives import SITE_TOML, site_in
from tests.processes import ROOT
from tests.sites import MONDAY, count, store_day
from tests.smtp import parse


@pytest.fixture
def site(tmp_path):
    with site_in(tmp_path) as site:
        store_day(site)
        yield site


def test_another_process_works_by_the_daemons_settings_and_clock(site):
    (site.folder / "site.toml").write_text("half edited")
    work = Worker(site, threading.Event(), SITE_TOML)
    assert [day for day, _ in work.each("judged", [MONDAY])] == [MONDAY]
    assert count(site.database, "days WHERE judged_at < '2011-03-23'") == 1


def test_one_bad_day_keeps_no_other_from_its_mail(site):
    work = Worker(site, threading.Event(), None)
    list(work.each("judged", [MONDAY]))
    (site.folder / "reports" / "2011-03-20.html").mkdir(parents=True)
    outcomes = work.each("reported", [MONDAY - timedelta(1), MONDAY])
    assert "2011-03-21" in parse(next(outcomes)[1]["mail"].encode("latin-1"))["Subject"]
    with pytest.raises(PvbedError, match="2011-03-20 could not be reported"):
        next(outcomes)


def test_the_daemon_itself_does_without_the_large_libraries():
    program = "import sys, daq.daemon.wall_clock; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=ROOT, text=True, timeout=60
    )
    assert {"pandas", "scipy", "matplotlib"} & set(loaded.split()) == set()


def test_a_process_that_takes_too_long_is_ended(site, monkeypatch):
    monkeypatch.setattr(worker, "TIMEOUT", 0.0)
    with pytest.raises(PvbedError, match="was not judged within"):
        list(Worker(site, threading.Event(), SITE_TOML).each("judged", [MONDAY]))
