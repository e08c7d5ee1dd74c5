"""A locked database and a full disk."""

import sqlite3
import sys
import threading
from contextlib import closing
from dataclasses import replace

import pytest

from daq.acquire.messages import Curve, Curves, Event, encode
from daq.acquire.recorder import Recorder
from daq.daemon.worker import WORKS
from daq.ops.status import read_status
from daq.store.spool import SPOOL_FILE, open_spool
from simulators.mt5 import Fault
from tests.daq.acquire import rig as mixed
from tests.daq.daemon.ledgers import complaints
from tests.daq.daemon.outdoors import outdoors, shorten_lock_waits
from tests.simulated import rig
from tests.sites import MIDNIGHT, MODULES, NOON, count, rows, settings_of, station_of, sweep_of

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")

HOUR = 3600
UNWRITABLE = "the database cannot be written"


@pytest.fixture
def other(sqlite, monkeypatch):
    """Someone else's connection."""
    shorten_lock_waits(monkeypatch.setattr)
    with closing(sqlite3.connect(sqlite.name, isolation_level=None)) as connection:
        yield connection


@linux
def test_a_locked_database_hides_no_silence_and_feigns_none(tmp_path):
    with outdoors(tmp_path / "site", NOON - 1) as site:
        site.run(400)
        with site.locked():
            site.run(1500)
            assert site.alarm_mail() == [f"ALARM {UNWRITABLE}"]
            status = site.status()
            assert status.readings_waiting == 15
            assert [alarm.name for alarm in status.alarms] == [UNWRITABLE]
            site.kill()  # the next start neither repeats the alarm nor forgets it
            site.tracer.inject(Fault.HANG_UP)
            site.run(1500)
            assert site.alarm_mail()[1:] == ["ALARM mt5 is silent"]
            site.tracer.heal()
            site.run(600)
        site.run(900)
        assert site.alarm_mail()[2:] == [
            "CLEARED mt5 is silent no longer",
            f"CLEARED {UNWRITABLE} no longer",
        ]
        assert complaints(site) == []
        assert site.events("missed") == ["missed sweeps in 5 slots, from 12:35:00 to 12:55:00"]
        assert (site.status().readings_waiting, site.status().tasks[0].missed) == (0, 5)


@linux
def test_a_daemon_that_starts_on_a_full_disk_measures_until_the_spool_is_full(tmp_path):
    with outdoors(tmp_path / "site", NOON - 2 * HOUR, spool_mb=0.1) as site:
        site.run(400)
        site.kill()
        with site.disk_full():
            site.run(1200)
            assert f"ALARM {UNWRITABLE}" in site.alarm_mail()
            assert ("ALARM the disk is full" in site.alarm_mail()) == site.mounted
            full = site.clock.now
            site.run(1.5 * HOUR)
            assert site.alarm_mail()[-1] == "ALARM the spool is full"
        dropping = [(full, site.clock.now + 300)]
        site.run(1200)
        assert complaints(site, dropping=dropping) == []
        assert len(site.events("missed")) == len(site.events("dropped")) == 1
        assert site.status().alarms == [] and "silent" not in str(site.alarm_mail())


def test_a_kill_after_any_commit_of_the_drain_stores_nothing_twice(sqlite, other, tmp_path):
    with mixed.rig(sqlite, tmp_path, mixed.tables_of("sensors")) as site:
        other.execute("BEGIN IMMEDIATE")
        site.run(60)
        other.rollback()
        waiting, image = read_status(site.station).readings_waiting, (tmp_path / SPOOL_FILE)
        before = image.read_bytes()
        for _ in range(2):
            image.write_bytes(before)
            site.skip_to(60.5)
            site.run(60.6)
            assert (count(sqlite, "logger_records"), count(sqlite, "logger_runs")) == (waiting, 1)
    assert waiting > 1 and all(row.temp_air is not None for row in rows(sqlite, "weather"))


def test_a_swap_holds_from_the_start_that_could_not_store_it(sqlite, other):
    with rig(sqlite, NOON - 1, loggers={}) as site:
        site.run(NOON + 100)
        modules = {"New": MODULES["A"], "B": MODULES["B"]}
        swapped = site.station.settings.model_copy(
            update={"modules": settings_of(modules=modules).modules}
        )
        site.station = replace(site.station, settings=swapped)
        other.execute("BEGIN IMMEDIATE")
        site.run(NOON + 400)
        other.rollback()
        site.run(NOON + 700)
    assert [row.time - NOON for row in rows(sqlite, "curves", module="A")] == [0]
    assert [row.time - NOON for row in rows(sqlite, "curves", module="New")] == [300, 600]


def test_a_day_is_neither_judged_without_what_waits_nor_mailed_twice(sqlite, other, monkeypatch):
    mailed = []

    def report(_station, _day):
        mailed.append(count(sqlite, "sweeps"))
        other.execute("BEGIN IMMEDIATE")  # before the mail can be noted
        return {"summary": "", "mail": ""}

    monkeypatch.setitem(WORKS, "reported", report)
    with rig(sqlite, MIDNIGHT + 18 * HOUR, every="30min", loggers={}) as site:
        other.execute("BEGIN IMMEDIATE")
        site.run(MIDNIGHT + 19 * HOUR)
        site.station.clock.now = MIDNIGHT + 24 * HOUR
        site.run(MIDNIGHT + 25 * HOUR, at=[(MIDNIGHT + 24.3 * HOUR, other.rollback)])
        other.rollback()
        site.run(MIDNIGHT + 25.6 * HOUR)
    assert mailed == [6]


def test_an_entry_that_cannot_be_stored_is_set_aside_and_holds_up_nothing(sqlite, tmp_path):
    station = station_of(sqlite, NOON, tmp_path)
    curves = Curves("mt5", 300, (Curve(1, NOON, NOON, sweep_of()),))
    with open_spool(tmp_path, 100_000) as spool:
        for content in (b'{"@": "Unheard"}', encode(Event(NOON, "", None, "")), encode(curves)):
            spool.append(content, is_reading=False)
        recorder = Recorder(station, spool, lambda *_: None)
        recorder.drain(threading.Event())
    assert (count(sqlite, "sweeps"), recorder.is_behind) == (1, False)
    assert len(list(tmp_path.glob("refused/*.json"))) == 2
    assert count(sqlite, "events WHERE kind = 'refused'") == 2


def test_with_no_room_for_a_spool_readings_wait_in_memory(sqlite, other, monkeypatch):
    with rig(sqlite, NOON - 1, loggers={}, alarms={"disk_free_min": 0}) as site:
        monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 0}))
        other.execute("BEGIN IMMEDIATE")
        site.run(NOON + 400, at=[(NOON + 50, other.rollback)])
        assert site.alarms() == ["ALARM the spool has no room on disk"]
    assert count(sqlite, "sweeps") == 6
