import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import replace
from datetime import timedelta

import psutil
import pytest

from daq.core.errors import PvbedError
from daq.ops.reprocess import waiting_days
from daq.process import child, reprocess
from daq.process.day import judge_day
from daq.process.reprocess import PARALLEL_FROM, RunIn, for_each_day, judge_days
from daq.store.errors import UnavailableError
from tests.commands import site_folder
from tests.processes import ROOT, eventually
from tests.sites import MONDAY, NOON, rows, site_of, store_sweeps, sweep_of

DAYS = [MONDAY + timedelta(n) for n in range(PARALLEL_FROM)]
TUESDAY = DAYS[1]


def run(work, site, days, run_in=RunIn.CHILD, stopping=None):
    return for_each_day(work, site, days, verb="tried", run_in=run_in, stopping=stopping)


def describe(site, _day):
    print("A stray line")
    return os.getpid(), site.settings.model_dump(serialize_as_any=True), site.clock()


def fail_on_two_days(_site, day):
    if day == TUESDAY:
        raise PvbedError("Fix it.")
    return 1 / 0 if day == DAYS[9] else day


def lose_the_database(_site, day):
    if day == TUESDAY:
        raise UnavailableError("It is locked.")
    return day


def exit_on_tuesday(_site, day):
    return sys.exit("Out of memory") if day == TUESDAY else day


def hang_on_tuesday(_site, day):
    return time.sleep(170) if day == TUESDAY else os.getpid()


@pytest.fixture
def site(tmp_path):
    with site_folder(tmp_path) as site:
        yield site


def test_two_processes_give_what_one_does_in_the_same_order(sqlite):
    site = site_of(sqlite)
    store_sweeps(site, [(1, NOON + n * 86400, sweep_of(500 + n)) for n in range(len(DAYS))])
    site.clock.now += len(DAYS) * 86400
    assert waiting_days(site) == DAYS
    judgements = list(judge_days(site, DAYS))
    curves = rows(sqlite, "released_curves")
    assert waiting_days(site) == []
    assert repr(judgements) == repr([judge_day(site, day) for day in DAYS])
    assert (len(curves), curves) == (len(DAYS), rows(sqlite, "released_curves"))


def test_each_child_takes_a_few_days_by_its_parents_settings_and_clock(site, monkeypatch):
    monkeypatch.setattr(reprocess, "DAYS_PER_CHILD", 2)
    (site.folder / "site.toml").write_text("half edited")
    pids, settings, times = zip(*run(describe, site, DAYS[:3]), strict=True)
    assert os.getpid() != pids[0] == pids[1] != pids[2]
    assert not any(map(psutil.pid_exists, pids))
    assert settings[0] == site.settings.model_dump(serialize_as_any=True)
    assert times[0] == pytest.approx(site.clock(), abs=60)


def test_a_child_gets_settings_that_are_larger_than_a_pipe(tmp_path):
    modules = [f"{number} {'x' * 50}" for number in range(1000)]
    with site_folder(tmp_path) as site:
        one = next(iter(site.settings.modules.values()))
        large = site.settings.model_copy(update={"modules": {n: one.model_copy() for n in modules}})
        assert len(pickle.dumps(large)) > 2**16
        ((_, settings, _),) = run(describe, replace(site, settings=large), [MONDAY])
    assert list(settings["modules"]) == modules


def test_a_child_gets_the_settings_of_a_plug_in(tmp_path, monkeypatch):
    package = tmp_path / "thermometer-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: thermometer\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[pvbed.loggers]\nprobe = thermometer:Probe\n")
    (tmp_path / "thermometer.py").write_text(
        "class Probe:\n"
        "    def __init__(self, serial_number: str): ...\n"
        "    connect = read = close = print\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with site_folder(tmp_path, loggers={"mast": {"driver": "probe", "serial_number": "7"}}) as site:
        ((_, settings, _),) = run(describe, site, [MONDAY])
    assert settings["loggers"]["mast"]["serial_number"] == "7"


@pytest.mark.parametrize("run_in", RunIn)
def test_a_bad_day_keeps_no_other_from_its_turn(site, caplog, run_in):
    done = []
    with pytest.raises(PvbedError, match=r"2011-03-22 \(and 1 more\) could not be tried. Fix it"):
        done.extend(run(fail_on_two_days, site, DAYS, run_in))
    assert done == [day for day in DAYS if day not in (TUESDAY, DAYS[9])]
    assert "2011-03-30 could not be tried" in caplog.text and "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize(
    ("work", "error", "message"),
    [
        (lose_the_database, UnavailableError, "It is locked"),
        (exit_on_tuesday, PvbedError, "2011-03-22 could not be tried.* status 1. Out of memory"),
    ],
)
def test_a_lost_database_or_child_ends_the_work_at_once(site, work, error, message):
    results = run(work, site, DAYS)
    assert next(results) == MONDAY
    with pytest.raises(error, match=message):
        next(results)


@pytest.mark.parametrize("ending", ["timeout", "stop", "abandoned"])
def test_a_busy_child_is_killed(site, monkeypatch, ending):
    stopping = threading.Event()
    results = run(hang_on_tuesday, site, DAYS, stopping=stopping)
    pid = next(results)
    if ending == "timeout":
        monkeypatch.setattr(child, "TIMEOUT", 0.5)
        with pytest.raises(PvbedError, match=r"2011-03-22 could not be tried\. It took more than"):
            next(results)
    elif ending == "stop":
        threading.Timer(0.1, stopping.set).start()
        assert list(results) == []
    else:
        results.close()
    assert not psutil.pid_exists(pid)


def test_a_child_does_not_outlive_a_parent_that_is_killed(site):
    program = f"""
import sys
from pathlib import Path
from daq.ops.site import open_site
from {__name__} import DAYS, hang_on_tuesday, run

with open_site(Path(sys.argv[1])) as site:
    for pid in run(hang_on_tuesday, site, DAYS):
        print(pid, flush=True)
"""
    command = [sys.executable, "-c", program, site.folder]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as parent:
        try:
            orphan = psutil.Process(int(parent.stdout.readline()))
        finally:
            parent.kill()

    def has_ended():
        try:
            return orphan.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(has_ended, timeout=30)
