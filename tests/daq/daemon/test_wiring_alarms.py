from contextlib import contextmanager
from dataclasses import replace

import pytest

from daq.daemon.wiring_alarms import WiringAlarms
from daq.store.alarms import Alarm, save_alarms
from daq.store.errors import UnavailableError
from simulators.bed import Fault
from tests.simulated import rig
from tests.sites import NOON, record_settings, settings_of, site_of, store_sweeps, sweep_of
from tests.wiring import bed_of, modules_of

A = "A gives wrong curves"


def sweep_rounds(site, count, gain):
    """Store rounds in which channel 1 has this share of its current."""
    for _ in range(count):
        site.clock.now += 300
        gains = {1: gain, 2: 1, 3: 1}
        store_sweeps(site, [(n, site.clock(), sweep_of(gain=g)) for n, g in gains.items()])


def raised(alarms, site, *names):
    return {name: text for name, text in alarms.details(site, *names).items() if text}


@pytest.fixture
def site(database):
    modules = {name: {"channel": number} for number, name in enumerate("ABC", 1)}
    site = site_of(database, NOON - 3600, schedule={"sweep_every": "5min"}, modules=modules)
    sweep_rounds(site, 8, 1)
    return site


def test_an_alarm_outlasts_a_pause_the_night_and_a_restart(site):
    alarms = WiringAlarms()
    sweep_rounds(site, 2, 0.5)
    assert raised(alarms, site, []) == {}
    sweep_rounds(site, 1, 0.5)
    ((name, text),) = raised(alarms, site, []).items()
    assert name == A
    assert text.startswith("A on channel 1 gives 50 % of its usual current.")
    with site.database.write() as connection:
        save_alarms(connection, site.site_id, [Alarm(A, site.clock(), text)])
    sweep_rounds(site, 20, 0.5)
    assert raised(alarms, site, [A], ["A"]).keys() == {A}

    site.clock.now, alarms = NOON + 23 * 3600, WiringAlarms()
    assert raised(alarms, site, [A]).keys() == {A}
    sweep_rounds(site, 4, 0.5)
    assert raised(alarms, site, [A]) == {A: text}
    sweep_rounds(site, 3, 1)
    assert raised(alarms, site, [A]) == {}


def test_the_curves_of_a_paused_module_are_left_out(site):
    alarms = WiringAlarms()
    sweep_rounds(site, 3, 0)
    assert raised(alarms, site, [], ["A"]) == {}
    sweep_rounds(site, 1, 1)
    assert raised(alarms, site, []) == {}


def test_curves_from_before_a_deployment_are_left_out(site):
    sweep_rounds(site, 3, 0)
    site.clock.now += 10
    modules = {"D": {"channel": 1, "p_mp": 150}, "B": {"channel": 2}}
    site = replace(site, settings=settings_of(modules=modules, schedule={"sweep_every": "5min"}))
    record_settings(site)
    alarms = WiringAlarms()
    assert alarms.details(site, [A]) == {"D gives wrong curves": "", "B gives wrong curves": ""}
    sweep_rounds(site, 3, 0)
    assert raised(alarms, site, []).keys() == {"D gives wrong curves"}


def test_an_unavailable_database_changes_no_alarm(site, monkeypatch):
    @contextmanager
    def unavailable(_):
        raise UnavailableError("locked")
        yield

    with monkeypatch.context() as patch:
        patch.setattr(type(site.database), "read", unavailable)
        assert raised(WiringAlarms(), site, [A]).keys() == {A}


def test_the_daemon_mails_once_when_a_module_is_reversed_and_once_when_it_is_not(sqlite):
    bed = bed_of([1, 8], [Fault("reversed", NOON - 60, NOON + 700, 8)], seed=1)
    with rig(sqlite, NOON - 1, bed=bed, modules=modules_of([1, 8])) as bench:
        seen = []
        bench.run(NOON + 1700, at=[(NOON + 800, lambda: seen.extend(bench.alarms()))])
        assert seen == ["ALARM HIT05667 gives wrong curves"]
        assert bench.alarms() == [*seen, "CLEARED HIT05667 gives wrong curves no longer"]
