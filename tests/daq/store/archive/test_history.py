"""Tests that renamings and the history of settings reach the archive, and come back from it."""

import math
from contextlib import contextmanager
from dataclasses import replace

import pytest

from daq.config.edits import Edit, waiting_keys
from daq.core.errors import PvbedError
from daq.daemon.fast_clock import FastClock
from daq.ops.repair import restore_site
from daq.process.day import judge_day
from daq.store.archive import recover_site, sync_site
from daq.store.backup.making import back_up
from daq.store.calibrations import Calibration, add_calibration
from daq.store.database import open_database
from daq.store.days import known_days
from daq.store.exclusions import Exclusion, Signature, add_exclusion, read_exclusions
from daq.store.settings_history import plan_change, record_entries
from daq.store.site import site_in_database
from daq.store.verify import verify_database
from tests.archives import content, site_in
from tests.sites import (
    LOCATION,
    MIDNIGHT,
    MODULES,
    NOON,
    count,
    rows,
    settings_of,
    store_sweeps,
    sweep_of,
    tables_of,
)

TRACER, LOGGER = tables_of()["tracers"]["mt5"], tables_of()["loggers"]["cr1000"]
RENAMES = {"mt5": "rack1", "cr1000": "met", "A": "A2"}
RENAMED = {
    "tracers": {"rack1": TRACER},
    "loggers": {"met": LOGGER},
    "modules": {"A2": MODULES["A"], "B": MODULES["B"], "C": MODULES["C"]},
}
REUSED = RENAMED | {"modules": RENAMED["modules"] | {"A": {"channel": 4, "p_mp": 75}}}


def apply(site, tables, renames=None, new_names=()):
    """Record an edit a minute later, and return the site with it."""
    site.clock.now += 60
    settings = settings_of(archive={"url": site.settings.archive.url}, **tables)
    edit = Edit(settings, site.clock(), renames=renames or {}, new_names=new_names)
    with site.database.write() as connection:
        entries = plan_change(connection, site.site_id, edit)
        record_entries(connection, site.site_id, entries, edit.now, "AB", "")
    return replace(site, settings=settings)


def exclude(site, module):
    exclusion = Exclusion(NOON, NOON + 60, Signature("AB", "a bird", site.clock()), module)
    with site.database.write() as connection:
        add_exclusion(connection, site.site_id, site.location, exclusion)


def judge_stale(site):
    with site.database.read() as connection:
        stale = known_days(connection, site.site_id, stale=True)
    for day in stale:
        judge_day(site, day)


def assert_in_step(site, archive, modules):
    """Sync, and check that both have Monday's data once, under the new names."""
    judge_stale(site)
    sync_site(site)
    name = site.location.name
    assert content(archive, name) == content(site.database, name)
    assert not verify_database(archive).problems and not verify_database(site.database).problems
    assert {(d.module, d.tracer, d.channel) for d in rows(archive, "deployments")} == {
        (module, "rack1", channel) for channel, module in enumerate(modules, 1)
    }
    assert count(archive, "modules") == count(archive, "channels") == len(modules)
    assert [record.logger for record in rows(archive, "weather")] == ["met"] * 288
    assert {row.module for row in rows(archive, "day_counts")} == set(modules[:3])


@pytest.fixture
def backup(site):
    """Back up the site with an exclusion and a calibration, which refer to the first names."""
    exclude(site, "A")
    with site.database.write() as connection:
        calibration = Calibration("current", 0, 4e9, NOON, factor=1.01, tracer="mt5")
        add_calibration(connection, site.site_id, site.location, calibration)
    judge_stale(site)
    sync_site(site)
    return back_up(site).path


@contextmanager
def restored_from(backup, site):
    folder = site.folder.with_name("restored")
    restore_site(folder, backup, discard_newer=True)
    with open_database(folder / "pvbed.db", durable=False) as database:
        yield site_in_database(database, folder, site.settings, FastClock(site.clock()))


def rename_and_reuse(site):
    site = apply(apply(site, RENAMED, RENAMES), REUSED)
    store_sweeps(site, [(4, MIDNIGHT + 60, sweep_of())], "rack1")
    judge_stale(site)
    sync_site(site)


def test_renamed_things_stay_the_same_in_the_archive_though_a_name_is_reused(site, archive, backup):
    ids = [curve.curve_id for curve in rows(archive, "curves", module="A")]
    site = apply(site, RENAMED, RENAMES)
    site = apply(site, REUSED | {"site": LOCATION | {"name": "FSEC"}})
    assert_in_step(site, archive, ["A2", "B", "C", "A"])
    assert [curve.curve_id for curve in rows(archive, "curves", module="A2")] == ids
    assert count(archive, "sites") == count(archive, "calibrations") == 1
    assert sync_site(site)[0].rows == {}


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [(RENAMED, RENAMES), (REUSED, {})],
        [({"modules": REUSED["modules"]}, {})],
    ],
    ids=["none", "the same again", "the newer modules, with no renaming"],
)
def test_a_restored_site_gets_the_new_names_back(site, archive, backup, edits):
    rename_and_reuse(site)
    with restored_from(backup, site) as restored:
        for tables, renames in edits:
            restored = apply(restored, tables, renames)
        for _ in range(2):
            assert not recover_site(restored)[0].conflicts
        assert_in_step(restored, archive, ["A2", "B", "C", "A"])
        assert waiting_keys(restored.history(), settings_of(**REUSED)) == []
        with restored.database.read() as connection:
            assert [x.module for x in read_exclusions(connection, restored.site_id)] == ["A2"]


def test_what_a_restored_site_has_entered_under_the_old_names_is_kept(site, archive, backup):
    sync_site(
        apply(
            site,
            {"tracers": RENAMED["tracers"], "modules": RENAMED["modules"]},
            {"mt5": "rack1", "A": "A2"},
        )
    )
    with restored_from(backup, site) as restored:
        tables = {
            "tracers": {"mt5": TRACER | {"specs": {"power_fit": 0.5}}},
            "loggers": {"met": LOGGER},
            "modules": MODULES | {"A": MODULES["A"] | {"tilt": 10}},
        }
        restored = apply(restored, tables, {"cr1000": "met"})
        (recovery,) = recover_site(restored)
        assert "Renamed as in the archive: tracers.mt5 is rack1" in recovery.notes
        assert_in_step(restored, archive, ["A2", "B", "C"])
        assert [d.tilt for d in rows(archive, "deployments", module="A2")] == [28.5, 10]
        versions = restored.history().versions
        assert [t["tracers"]["rack1"]["specs"]["power_fit"] for *_, t in versions] == [0.06, 0.5]


def test_a_tracer_that_a_restored_site_added_again_keeps_its_past(site, backup):
    def with_second(power_fit):
        second = TRACER | {"specs": {"power_fit": power_fit}}
        modules = {name: keys | {"tracer": "mt5"} for name, keys in MODULES.items()}
        return {"tracers": {"mt5": TRACER, "second": second}, "modules": modules}

    sync_site(apply(apply(site, with_second(0.1)), with_second(0.2)))
    with restored_from(backup, site) as restored:
        recover_site(apply(restored, with_second(0.2)))
        history = restored.history()
    times = -math.inf, site.clock() + 3600
    assert [history.tables_at(t)["tracers"]["second"]["specs"]["power_fit"] for t in times] == [
        0.1,
        0.2,
    ]


def test_two_new_names_for_one_tracer_are_refused_until_they_agree(site, archive, backup):
    sync_site(apply(site, RENAMED, RENAMES))
    with restored_from(backup, site) as restored:
        restored = apply(restored, {"tracers": {"other": TRACER}}, {"mt5": "other"})
        before = content(restored.database), content(archive)
        with pytest.raises(PvbedError, match="to rack1 in the archive, but to other here"):
            recover_site(restored)
        assert (content(restored.database), content(archive)) == before
        restored = apply(restored, {"tracers": RENAMED["tracers"]}, {"other": "rack1"})
        assert not recover_site(restored)[0].conflicts
        assert_in_step(restored, archive, ["A2", "B", "C"])


def test_a_renamed_tracer_that_the_restored_site_took_for_another_is_refused(site, backup):
    sync_site(apply(site, RENAMED, RENAMES))
    with restored_from(backup, site) as restored:
        restored = apply(restored, {"tracers": RENAMED["tracers"]}, new_names=["rack1"])
        with pytest.raises(PvbedError, match="here rack1 is another"):
            recover_site(restored)


@pytest.mark.parametrize("tables", [{}, REUSED], ids=["the first names", "the new names"])
def test_a_site_that_was_set_up_again_takes_the_archives_history(
    site, archive, backup, tmp_path, tables
):
    rename_and_reuse(site)
    with site_in(tmp_path / "new", site.settings.archive.url, site.clock() + 60, **tables) as new:
        new = apply(new, tables | {"qa": {"poa_lowest": 900}})
        assert not recover_site(new)[0].conflicts
        assert_in_step(new, archive, ["A2", "B", "C", "A"])
        only = ("settings_history", "curve_results")
        assert content(new.database, only=only) == content(site.database, only=only)
