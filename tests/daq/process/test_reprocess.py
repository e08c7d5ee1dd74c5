from datetime import timedelta

from daq.process.day import judge_day
from daq.process.reprocess import SHARED_FROM, judge_days
from daq.store.days import known_days
from tests.sites import MONDAY, NOON, rows, site_of, store_sweeps, sweep_of


def test_two_processes_give_what_one_does_in_the_same_order(sqlite):
    site = site_of(sqlite)
    days = [MONDAY + timedelta(n) for n in range(SHARED_FROM)]
    store_sweeps(site, [(1, NOON + n * 86400, sweep_of(500 + n)) for n in range(len(days))])
    site.clock.now += len(days) * 86400
    shared = list(judge_days(site, days))
    curves = rows(sqlite, "released_curves")
    with sqlite.read() as connection:
        assert known_days(connection, site.site_id, stale=True) == []
    assert repr(shared) == repr([judge_day(site, day) for day in days])
    assert (len(curves), curves) == (len(days), rows(sqlite, "released_curves"))
