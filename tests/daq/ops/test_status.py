from concurrent.futures import ThreadPoolExecutor

import pytest

from daq.core.location import DAY
from daq.ops.status import ModuleToday, OpenAlarm, allowed_silence, problems, read_status
from daq.store.alarms import Alarm, save_alarms
from daq.store.daemon_lock import LOCK_FILE, daemon_running, hold_daemon_lock
from daq.store.health import DAEMON, note_outcome, note_success
from tests.commands import command, site_folder
from tests.sites import MONDAY, NOON, settings_of, site_of, store_day


def states(site):
    return {(task.instrument, task.task): task.state for task in read_status(site).tasks}


def test_it_counts_today_and_lists_what_waits(database, tmp_path):
    site = site_of(database, folder=tmp_path)
    store_day(site)
    site.clock.now = NOON + 60
    today = read_status(site)
    assert today.time.isoformat() == "2011-03-21T12:01:00-05:00"
    assert [(module.module, module.sweeps) for module in today.modules] == [(m, 12) for m in "ABC"]
    assert (today.weather_records, today.days_waiting) == (288, [])
    site.clock.now += DAY
    tomorrow = read_status(site)
    assert (tomorrow.modules[0], tomorrow.days_waiting) == (ModuleToday("A", 0, 0), [MONDAY])


def test_the_problems_are_alarms_and_jobs_that_fail_or_are_overdue(tmp_path):
    with site_folder(tmp_path) as site:
        with site.database.write() as connection:
            note_success(connection, site.site_id, "mt5", "sweep", NOON)
            note_success(connection, site.site_id, DAEMON, "judge", NOON)
            note_outcome(connection, site.site_id, DAEMON, "mail", NOON, "Refused")
            save_alarms(connection, site.site_id, [Alarm("the disk is full", NOON, "Make room")])
        site.clock.now = NOON + 3 * 3600 + 1  # it sweeps hourly
        stopped = read_status(site)
        with hold_daemon_lock(tmp_path):
            running = read_status(site)
    since = site.location.local(NOON)
    assert running.alarms == [OpenAlarm("the disk is full", since, "Make room", 1)]
    assert problems(running) == [
        "Alarm: the disk is full.",
        "mt5: the sweep job is overdue.",
        "pvbed: the mail job is failing.",
    ]
    assert problems(stopped) == [
        "The daemon is not running, so nothing is measured.",
        "Alarm: the disk is full.",
    ]


@pytest.mark.parametrize(
    ("silent_after", "interval", "allowed"),
    [(None, 300, 900), (None, 2, 60), ("1h", 300, 3600), ("10s", 2, 10), ("10s", 300, 450)],
)
def test_the_silence_that_is_allowed(silent_after, interval, allowed):
    alarms = {"silent_after": silent_after} if silent_after else {}
    assert allowed_silence(settings_of(alarms=alarms), interval) == allowed


def test_silent_after_holds_for_instruments_and_not_for_the_backup(tmp_path):
    with site_folder(tmp_path, alarms={"silent_after": "2h"}, backup={"nightly": True}) as site:
        with site.database.write() as connection:
            note_success(connection, site.site_id, "mt5", "sweep", NOON)
            note_success(connection, site.site_id, DAEMON, "backup", NOON)
        for elapsed, expected in [
            (7200, ("ok", "ok")),
            (7201, ("overdue", "ok")),
            (2 * DAY, ("overdue", "ok")),
            (3 * DAY + 1, ("overdue", "overdue")),
        ]:
            site.clock.now = NOON + elapsed
            assert (states(site)["mt5", "sweep"], states(site)["pvbed", "backup"]) == expected


def test_the_cache_that_the_first_release_left_is_neither_read_nor_changed(tmp_path):
    """A demo's folder is replaced only if every file is as the demo left it."""
    cache = tmp_path / ".status-plan"
    cache.write_text('{"0123": {"site": "Elsewhere"}}')
    with site_folder(tmp_path):
        assert command(tmp_path, "status", "--json")["site"] == "Cocoa"
    assert cache.read_text() == '{"0123": {"site": "Elsewhere"}}'


def test_busy_threads_do_not_take_one_another_for_a_daemon(tmp_path):
    def work_then_probe(_):
        sum(number * number for number in range(200_000))
        return daemon_running(tmp_path)

    (tmp_path / LOCK_FILE).touch()
    with ThreadPoolExecutor(8) as threads:
        assert not any(threads.map(work_then_probe, range(60)))
