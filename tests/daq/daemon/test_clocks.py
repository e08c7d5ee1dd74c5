"""A host clock that steps, is years off or is suspended, and sites with unusual days."""

from datetime import timedelta

import pytest

from daq.acquire.clock_monitor import ClockMonitor
from daq.core.location import DAY, Location
from daq.core.sun import daylight_slots
from daq.daemon.fast_clock import FastClock
from daq.daemon.missed_sweeps import DAYS_MADE_UP
from daq.daemon.reporting import DayMail
from daq.ops.status import read_status
from simulators.bed import Fault, FaultKind
from tests.simulated import rig
from tests.sites import LOCATION, MIDNIGHT, MONDAY, NOON, count, rows

HOUR, YEAR = 3600, 365 * DAY
WRONG = ["ALARM the clock is wrong", "CLEARED the clock is wrong no longer"]
ONE = {"A": {"channel": 1, "p_mp": 150}}


@pytest.fixture
def mailed(monkeypatch):
    """Return the days that are mailed, without the cost of drawing their plots."""
    days = []

    def write_report(_site, day):
        days.append(day)
        return DayMail(day, "", b"", f"{day}-report")

    monkeypatch.setattr("daq.daemon.reporting.write_report", write_report)
    return days


def swept(database):
    return [round(curve.time - NOON) for curve in rows(database, "curves", module="A")]


def test_a_step_back_sweeps_no_slot_twice_and_stops_nothing_else(sqlite):
    with rig(sqlite, NOON - 1) as bench:
        bench.run(NOON + 3700, at=[(NOON + 1500, bench.step(-1800))])
        assert bench.alarms() == ["ALARM the clock has jumped"]
    assert swept(sqlite) == list(range(0, 1900, 300))
    assert count(sqlite, "logger_records") == 3630 // 5 + 1
    assert bench.events("clock", "missed") == ["This computer's clock moved by -1,800 s"]


def test_a_step_ahead_makes_up_no_slot_and_stores_no_mean_again(sqlite):
    with rig(sqlite, NOON - 1, loggers={}) as bench:
        bench.run(NOON + 4700, at=[(NOON + 630, bench.step(1500))])
        assert "silent" not in str(bench.alarms())
    assert swept(sqlite)[:5] == [0, 300, 600, 2130, 2400]  # the current slot, and no earlier
    assert [row.time - NOON for row in rows(sqlite, "mpp_power", module="A")][:3] == [
        300,
        600,
        2700,
    ]
    assert bench.events("missed") == ["missed sweeps in 4 slots, from 12:15:00 to 12:30:00"]


def test_steps_across_midnight_have_no_day_mailed_early_or_twice(sqlite, mailed):
    end, seen = MIDNIGHT + DAY, []
    with rig(sqlite, end - 2 * HOUR, loggers={}) as bench:
        steps = [(end - 1.9 * HOUR, bench.step(3 * DAY)), (end - 1.1 * HOUR, bench.step(0))]
        steps += [(end - 300, lambda: seen.extend([*mailed, *rows(sqlite, "day_counts")]))]
        bench.run(end + 2.5 * HOUR, at=[*steps, (end + 900, bench.step(-HOUR))])
    assert (seen, mailed) == ([], [MONDAY])


@pytest.mark.parametrize("error", [-20 * YEAR, 10 * YEAR])
def test_a_boot_with_a_clock_years_off_stores_ends_and_sets_nothing(sqlite, mailed, error):
    with rig(sqlite, NOON - 1, logger={"set_clock": True}) as bench:
        bench.run(NOON + 100)
        bench.logger.shift_clock(-25 * YEAR * (error > 0) or -20)
        before, bench.clock_error, seen = bench.logger.clock_error, error, []
        at = [(NOON + 1000, lambda: seen.append(bench.logger.clock_error))]
        bench.run(NOON + 1800, at=[*at, (NOON + 1000, bench.step(0))])
        assert bench.alarms() == WRONG
    assert (seen, mailed) == ([before], [])
    # A reset is put right at once. Drift waits for an hour after the start.
    assert bench.logger.clock_error == pytest.approx(0 if error > 0 else -20, abs=1)
    assert swept(sqlite)[0] == 0 and swept(sqlite)[1] >= 900 and swept(sqlite)[-1] == 1800
    assert [row.end_time for row in rows(sqlite, "deployments")] == [None] * 3
    assert count(sqlite, "days WHERE day > '2011-03-21'") == 0
    assert len(bench.events("missed")) == len(bench.events("down")) == 1


def test_a_boot_with_a_slow_clock_leaves_a_correct_logger_alone(sqlite):
    with rig(sqlite, NOON - 1, modules=ONE, logger={"set_clock": True}) as bench:
        bench.clock_error = -300
        bench.run(NOON + 200, at=[(NOON + 25, bench.step(0))])
    assert bench.logger.clock_error == 0
    assert bench.events("clock") == ["This computer's clock moved by +300 s"]


@pytest.mark.parametrize(("corrected_to", "left"), [(0, 0), (200, -300)])
def test_a_step_to_the_loggers_old_time_undoes_its_setting(sqlite, monkeypatch, corrected_to, left):
    monkeypatch.setattr("daq.acquire.clock_monitor.SETTLES_IN", 300)
    with rig(sqlite, NOON - 1, modules=ONE, logger={"set_clock": True}) as bench:
        bench.clock_error, seen = -300, []
        at = [(NOON + 400, lambda: seen.append(bench.logger.clock_error))]
        bench.run(NOON + 680, at=[*at, (NOON + 400, bench.step(corrected_to))])
    assert [*seen, bench.logger.clock_error] == pytest.approx([-300, left], abs=1)
    assert ("back to where it was" in str(bench.events("clock"))) == (left == 0)


def test_a_clock_that_stayed_ahead_for_long_costs_no_later_day_its_mail(sqlite, mailed):
    with rig(sqlite, MIDNIGHT, loggers={}) as bench:
        steps = [(MIDNIGHT + 1, bench.step(2 * DAY)), (MIDNIGHT + 2 * HOUR, bench.step(0))]
        bench.run(MIDNIGHT + 2.1 * HOUR, at=steps)
        assert mailed == [MONDAY, MONDAY + timedelta(1)]
        bench.site.clock.now = MIDNIGHT + 2 * DAY
        bench.run(MIDNIGHT + 2 * DAY + HOUR)
    assert mailed[2:] == [MONDAY + timedelta(1)]


def test_a_long_downtime_is_reported_but_only_its_last_month_is_made_up(
    sqlite, mailed, monkeypatch
):
    monkeypatch.setattr("daq.daemon.processing.DAYS_MADE_UP", 3)
    with rig(sqlite, MIDNIGHT, loggers={}) as bench:
        bench.run(MIDNIGHT + 10)
        bench.site.clock.now += 300 * DAY
        bench.run(bench.site.clock.now + 600)
    assert mailed == [MONDAY + timedelta(n) for n in (297, 298, 299)]
    assert len(bench.events("missed")) == DAYS_MADE_UP
    assert bench.events("down") == [
        "pvbed was not measuring from about 2011-03-21 00:00:10 to 2012-01-15 00:00:10"
    ]


def test_a_suspend_is_reported_and_blamed_on_no_instrument(sqlite):
    with rig(sqlite, NOON - 1) as bench:
        sleep = (NOON + 400, lambda: setattr(bench.site.clock, "now", NOON + 3800))
        bench.run(NOON + 4300, at=[sleep])
        assert bench.alarms() == []
    assert swept(sqlite) == [0, 300, 3900, 4200]
    assert bench.events("missed") == ["missed sweeps in 11 slots, from 12:10:00 to 13:00:00"]
    assert "suspended" in bench.events("down")[0]
    assert read_status(bench.site).tasks[0].missed == 11
    assert count(sqlite, "logger_records") == 4230 // 5 + 1


def test_a_new_site_distrusts_a_clock_that_is_older_than_its_settings():
    host = FastClock(0.0)
    time = ClockMonitor(host, lambda: 5.0, last_heartbeat=None, earliest=NOON)
    assert (time.implausible_time(), time()) == (0, NOON)
    host.now = NOON + 9 * YEAR
    assert (time.implausible_time(), time(), time.take_steps()) == (None, host.now, [])


SVALBARD = LOCATION | {"latitude": 78.2, "longitude": 15.6, "utc_offset": 1}
FAR_FROM_ITS_MERIDIAN = LOCATION | {"utc_offset": 4}  # its noon is at 21:30


@pytest.mark.parametrize(
    ("location", "day", "slots"),
    [(SVALBARD, MONDAY + timedelta(92), 24), (FAR_FROM_ITS_MERIDIAN, MONDAY, 12)],
)
def test_daylight_across_midnight_is_swept_and_counted(sqlite, mailed, location, day, slots):
    start = Location(**location).start_of(day)
    faults = [Fault(FaultKind.TRACER_OUTAGE, start + DAY - 1.1 * HOUR, start + DAY + 60)]
    options = {"every": "1h", "loggers": {}, "modules": ONE, "faults": faults}
    with rig(sqlite, start + DAY - 3 * HOUR, site=location, **options) as bench:
        bench.run(start + DAY + 2.2 * HOUR)
    assert len(daylight_slots(bench.site.location, start, HOUR)) == slots
    assert [(c.time - start) / HOUR for c in rows(sqlite, "curves")] == [21, 22, 25, 26]
    assert bench.events("missed") == [
        f"missed sweeps in the slot at {h}:00:00" for h in ("23", "00")
    ]
    assert [(row.expected, row.measured) for row in rows(sqlite, "day_counts")] == [(3, 2)]
    assert mailed == [day]


def test_the_polar_night_misses_no_slot_and_hides_no_dead_logger(sqlite, mailed):
    day = MONDAY + timedelta(275)
    start = Location(**SVALBARD).start_of(day)
    with rig(sqlite, start, site=SVALBARD, every="1h", modules=ONE) as bench:
        bench.logger.faults.offline = True
        bench.run(start + DAY + 4 * HOUR)
        assert bench.alarms() == ["ALARM cr1000 is silent"]
    assert (count(sqlite, "sweeps"), bench.events("missed"), mailed) == (0, [], [day])
    assert f"{read_status(bench.site).tasks[0].next_sweep:%Y-%m}" == "2012-02"
