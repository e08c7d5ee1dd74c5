"""A locked database and a full disk."""

import sqlite3
import sys
import threading
from contextlib import closing
from dataclasses import replace

import pytest

from daq.acquire.messages import CurvesMessage, EventMessage, TimedCurve, encode
from daq.acquire.recorder import Recorder
from daq.daemon.reporting import DayMail
from daq.ops.status import read_status
from daq.store.spool import SPOOL_FILE, open_spool
from simulators.mt5 import Mt5Fault
from tests.daq.acquire import rig as mixed
from tests.daq.daemon.daemon_process import daemon_process, shorten_lock_waits
from tests.daq.daemon.ledgers import discrepancies
from tests.simulated import rig
from tests.sites import MIDNIGHT, MODULES, NOON, count, rows, settings_of, site_of, sweep_of

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")

HOUR = 3600
UNWRITABLE = "the database cannot be written"


@pytest.fixture
def other(sqlite, monkeypatch):
    """Yield another program's connection to the database."""
    shorten_lock_waits(monkeypatch.setattr)
    with closing(sqlite3.connect(sqlite.name, isolation_level=None)) as connection:
        yield connection


@linux
def test_a_locked_database_hides_no_silence_and_feigns_none(tmp_path):
    with daemon_process(tmp_path / "site", NOON - 1) as bench:
        bench.run(400)
        with bench.locked():
            bench.run(1500)
            assert bench.alarm_mail() == [f"ALARM {UNWRITABLE}"]
            status = bench.status()
            assert status.readings_waiting == 15
            assert [alarm.name for alarm in status.alarms] == [UNWRITABLE]
            bench.kill()  # the next start neither repeats the alarm nor forgets it
            bench.tracer.inject(Mt5Fault.HANG_UP)
            bench.run(1500)
            assert bench.alarm_mail()[1:] == ["ALARM mt5 is silent"]
            bench.tracer.heal()
            bench.run(600)
        bench.run(900)
        assert bench.alarm_mail()[2:] == [
            "CLEARED mt5 is silent no longer",
            f"CLEARED {UNWRITABLE} no longer",
        ]
        assert discrepancies(bench) == []
        assert bench.events("missed") == ["missed sweeps in 5 slots, from 12:35:00 to 12:55:00"]
        assert (bench.status().readings_waiting, bench.status().tasks[0].missed) == (0, 5)


@linux
def test_a_daemon_that_starts_on_a_full_disk_measures_until_the_spool_is_full(tmp_path):
    with daemon_process(tmp_path / "site", NOON - 2 * HOUR, spool_mb=0.1) as bench:
        bench.run(400)
        bench.kill()
        with bench.disk_full():
            bench.run(1200)
            assert f"ALARM {UNWRITABLE}" in bench.alarm_mail()
            assert ("ALARM the disk is full" in bench.alarm_mail()) == bench.mounted
            full = bench.clock.now
            bench.run(1.5 * HOUR)
            assert bench.alarm_mail()[-1] == "ALARM the spool is full"
        dropping = [(full, bench.clock.now + 300)]
        bench.run(1200)
        assert discrepancies(bench, dropping=dropping) == []
        assert len(bench.events("missed")) == len(bench.events("dropped")) == 1
        assert bench.status().alarms == [] and "silent" not in str(bench.alarm_mail())


def test_a_kill_after_any_commit_of_the_drain_stores_nothing_twice(sqlite, other, tmp_path):
    with mixed.rig(sqlite, tmp_path, mixed.tables_of("sensors")) as bench:
        other.execute("BEGIN IMMEDIATE")
        bench.run(60)
        other.rollback()
        waiting, image = read_status(bench.site).readings_waiting, (tmp_path / SPOOL_FILE)
        before = image.read_bytes()
        for _ in range(2):
            image.write_bytes(before)
            bench.skip_to(60.5)
            bench.run(60.6)
            assert (count(sqlite, "logger_records"), count(sqlite, "logger_runs")) == (waiting, 1)
    assert waiting > 1 and all(row.temp_air is not None for row in rows(sqlite, "weather"))


def test_a_swap_holds_from_the_start_that_could_not_store_it(sqlite, other):
    with rig(sqlite, NOON - 1, loggers={}) as bench:
        bench.run(NOON + 100)
        modules = {"New": MODULES["A"], "B": MODULES["B"]}
        swapped = bench.site.settings.model_copy(
            update={"modules": settings_of(modules=modules).modules}
        )
        bench.site = replace(bench.site, settings=swapped)
        other.execute("BEGIN IMMEDIATE")
        bench.run(NOON + 400)
        other.rollback()
        bench.run(NOON + 700)
    assert [row.time - NOON for row in rows(sqlite, "curves", module="A")] == [0]
    assert [row.time - NOON for row in rows(sqlite, "curves", module="New")] == [300, 600]


def test_a_day_is_neither_judged_without_what_waits_nor_mailed_twice(sqlite, other, monkeypatch):
    mailed = []

    def report(_site, day):
        mailed.append(count(sqlite, "sweeps"))
        other.execute("BEGIN IMMEDIATE")  # before the mail can be noted
        return DayMail(day, "", b"", f"{day}-report")

    monkeypatch.setattr("daq.daemon.reporting.write_report", report)
    with rig(sqlite, MIDNIGHT + 18 * HOUR, every="30min", loggers={}) as bench:
        other.execute("BEGIN IMMEDIATE")
        bench.run(MIDNIGHT + 19 * HOUR)
        bench.site.clock.now = MIDNIGHT + 24 * HOUR
        bench.run(MIDNIGHT + 25 * HOUR, at=[(MIDNIGHT + 24.3 * HOUR, other.rollback)])
        other.rollback()
        bench.run(MIDNIGHT + 25.6 * HOUR)
    assert mailed == [6]


def test_a_message_that_cannot_be_stored_is_set_aside_and_holds_up_nothing(sqlite, tmp_path):
    site = site_of(sqlite, NOON, tmp_path)
    curves = CurvesMessage("mt5", 300, (TimedCurve(1, NOON, NOON, sweep_of()),))
    with open_spool(tmp_path, 100_000) as spool:
        for content in (
            b'{"@": "Unheard"}',
            encode(EventMessage(NOON, "", None, "")),
            encode(curves),
        ):
            spool.append(content, is_reading=False)
        recorder = Recorder(site, spool, lambda *_: None)
        recorder.drain(threading.Event())
    assert (count(sqlite, "sweeps"), recorder.is_behind) == (1, False)
    assert len(list(tmp_path.glob("refused/*.json"))) == 2
    assert count(sqlite, "events WHERE kind = 'refused'") == 2


def test_with_no_room_for_a_spool_readings_wait_in_memory(sqlite, other, monkeypatch):
    with rig(sqlite, NOON - 1, loggers={}, alarms={"disk_free_min": 0}) as bench:
        monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 0}))
        other.execute("BEGIN IMMEDIATE")
        bench.run(NOON + 400, at=[(NOON + 50, other.rollback)])
        assert bench.alarms() == ["ALARM the spool has no room on disk"]
    assert count(sqlite, "sweeps") == 6
