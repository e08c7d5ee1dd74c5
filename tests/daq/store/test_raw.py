import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from daq.store.days import known_days
from daq.store.records import Run, add_batch, find_bookmark
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import Batch, Field, PowerMean, Record, Table
from tests.sites import (
    MIDNIGHT,
    MONDAY,
    NOON,
    count,
    other_site_of,
    rows,
    site_of,
    store_sweeps,
    store_weather,
    sweep_of,
    weather_of,
)


def test_a_sweep_is_stored_once_and_another_at_the_same_time_beside_it(database):
    site, when = site_of(database), NOON + 0.123456
    assert store_sweeps(site, [(1, when, sweep_of())]) == 1
    assert store_sweeps(site, [(1, when, sweep_of())]) == 0
    assert store_sweeps(site, [(1, when, sweep_of(700))]) == 1
    assert [(row.time, row.day, row.verdict) for row in rows(database, "curves")] == [
        (NOON + 0.123, MONDAY, "pending")
    ] * 2


def test_points_are_in_the_documented_layout_and_missing_is_null(database):
    sweep = sweep_of(i_sc=math.nan, temp_cabinet=None)
    store_sweeps(site_of(database), [(1, NOON, sweep)])
    (points,), (curve,) = rows(database, "curve_points"), rows(database, "curves")
    np.testing.assert_allclose(np.frombuffer(points.current, "<f4"), sweep.current, rtol=1e-7)
    assert (points.points, curve.tracer_i_sc, curve.temp_cabinet) == (180, None, None)


def test_a_failed_transaction_leaves_nothing(database):
    site = site_of(database)
    with pytest.raises(ZeroDivisionError), database.write() as connection:
        add_power_means(
            connection, site.site_id, site.location, [TimedPower(1, NOON, 300, PowerMean(20, 1))]
        )
        raise ZeroDivisionError
    assert count(database, "power_means") == count(database, "days") == 0


def test_a_power_mean_is_stored_once(database):
    site = site_of(database)
    for _ in range(2):
        with database.write() as connection:
            add_power_means(
                connection,
                site.site_id,
                site.location,
                [TimedPower(1, NOON, 300, PowerMean(20, 1))],
            )
    assert [(row.module, row.samples, row.released) for row in rows(database, "mpp_power")] == [
        ("A", 20, False)
    ]


def test_the_bookmark_is_the_newest_record_exactly(database):
    site = site_of(database)
    table = Table("Odd", 0.0, (Field("x", "V", "Smp"), Field("y")), ("note",))
    stamp = site.location.local(NOON).replace(tzinfo=None, year=1990, microsecond=250000)
    record = Record(2**31 - 1, stamp, (0.1, math.inf), ("ü'",))
    store_weather(site, Batch(table, "serial 1", (record,)))
    with database.read() as connection:
        position = find_bookmark(connection, site.site_id, "cr1000", "Odd").position
    assert (position.table, position.origin, position.record) == (table, "serial 1", record)


@pytest.mark.parametrize("restarted", [False, True])
def test_storing_a_batch_again_adds_nothing(database, restarted):
    site = site_of(database)
    store_weather(site, weather_of(site, [NOON]))
    batch = replace(weather_of(site, [NOON + 300, NOON + 600], 1), restarted=restarted)
    run = Run("cr1000", batch.table, batch.origin, -5, {})
    with database.write() as connection:
        after = find_bookmark(connection, site.site_id, "cr1000", "Sec5")
        for _ in range(2):
            add_batch(connection, site.site_id, site.location, run, batch, after)
    assert (count(database, "logger_records"), count(database, "logger_runs")) == (3, 1 + restarted)


def test_numbers_that_restart_or_wrap_lose_no_record(database):
    site = site_of(database)
    store_weather(site, weather_of(site, [NOON, NOON + 300]))
    again = weather_of(site, [NOON + 600, NOON + 900, NOON + 1200])
    renumbered = [
        replace(r, number=n) for r, n in zip(again.records, (1, 2**31 - 1, 0), strict=True)
    ]
    store_weather(site, replace(again, records=tuple(renumbered), restarted=True))
    assert [row.record for row in rows(database, "weather")] == [0, 1, 1, 2**31 - 1, 0]
    with database.read() as connection:
        assert find_bookmark(connection, site.site_id, "cr1000", "Sec5").record == renumbered[-1]


def test_a_record_stamped_at_midnight_closes_the_day_before(database):
    site = site_of(database)
    store_weather(site, weather_of(site, [MIDNIGHT, MIDNIGHT + 300]))
    assert [row.day for row in rows(database, "weather")] == [MONDAY - timedelta(1), MONDAY]


def test_sites_share_a_database_and_keep_their_own_days(database):
    cocoa = site_of(database)
    perth = other_site_of(database, name="Perth", latitude=-32, utc_offset=8)
    for site in (cocoa, perth):
        store_sweeps(site, [(1, NOON, sweep_of())])
    stored = {(row.site, row.module, row.day) for row in rows(database, "curves")}
    assert stored == {("Cocoa", "A", MONDAY), ("Perth", "A", MONDAY + timedelta(1))}
    with database.read() as connection:
        assert known_days(connection, cocoa.site_id) == [MONDAY]
