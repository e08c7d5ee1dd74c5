"""Tests the recovery of a site that has lost what the archive still has."""

from collections import Counter

import pytest

from daq.core.errors import PvbedError
from daq.ops.exclusions import end_exclusion
from daq.ops.repair import restore_site
from daq.process.day import judge_day
from daq.store.archive import SyncError, recover_site, sync_site
from daq.store.backup.making import back_up
from daq.store.days import known_days
from daq.store.exclusions import Exclusion, Signature, add_exclusion, read_exclusions
from daq.store.verify import verify_database
from tests.actions import act, sweep_on_request
from tests.archives import TUESDAY, WEDNESDAY, content, measure, site_in
from tests.sites import MIDNIGHT, MODULES, MONDAY, rows, site_of, sweep_of

SWAPPED = {"B": MODULES["B"], "C": MODULES["C"], "D": MODULES["A"] | {"p_mp": 151}}
MEASURED = ("sweeps", "sweep_points", "power_means", "logger_records")


def exclude(site, module):
    exclusion = Exclusion(MIDNIGHT, None, Signature("AB", "cracked", site.clock()), module)
    with site.database.write() as connection:
        add_exclusion(connection, site.site_id, site.location, exclusion)


def judge_stale(site):
    with site.database.read() as connection:
        stale = known_days(connection, site.site_id, stale=True)
    for day in stale:
        judge_day(site, day)


def test_a_restored_site_overwrites_nothing_and_gets_back_what_it_lost(site, archive, tmp_path):
    url = site.settings.archive.url
    sync_site(site)
    backup = back_up(site)
    tables = {"modules": SWAPPED, "archive": {"url": url}}
    site = site_of(site.database, site.clock(), site.folder, **tables)
    exclude(site, "B")
    measure(site, TUESDAY)
    judge_stale(site)
    sync_site(site)
    before = content(archive)

    restore_site(tmp_path / "new", backup.path, discard_newer=True)
    with site_in(tmp_path / "new", url, site.clock(), modules=SWAPPED) as restored:
        exclude(restored, "C")
        measure(restored, WEDNESDAY)
        for _ in range(2):
            with pytest.raises(SyncError, match="--recover"):
                sync_site(restored)
        assert content(archive) == before

        (recovery,) = recover_site(restored)
        assert not recovery.conflicts and recovery.rows["logger_records"] == 288
        assert "Exclusion 1, entered since the restore, is now 2" in recovery.notes
        assert any("No longer recorded: D" in note for note in recovery.notes)
        judge_stale(restored)
        for _ in range(2):  # the second brings the event that it works again
            sync_site(restored)
        after = content(archive)
        assert after == content(restored.database)
        assert (
            not verify_database(restored.database).problems
            and not verify_database(archive).problems
        )
        with restored.database.read() as connection:
            assert [e.module for e in read_exclusions(connection, restored.site_id)] == ["B", "C"]
    assert all(set(before[table]) < set(after[table]) for table in MEASURED)
    released = {(curve.day, curve.module) for curve in rows(archive, "released_curves")}
    assert released == {(MONDAY, "A"), (TUESDAY, "D"), (WEDNESDAY, "D")}
    with pytest.raises(SyncError, match="second copy"):
        sync_site(site)


def test_a_site_that_was_lost_entirely_comes_back_but_another_of_its_name_gets_nothing(
    site, archive, tmp_path
):
    url = site.settings.archive.url
    sync_site(site)
    with site_in(tmp_path / "namesake", url) as namesake:
        measure(namesake)
        with pytest.raises(PvbedError, match="nothing of this site"):
            recover_site(namesake)
    with site_in(tmp_path / "new", url, site.clock() + 60) as new:
        recover_site(new)
        judge_stale(new)
        sync_site(new)
        assert rows(new.database, "released_curves")
        wanted = (*MEASURED, "mountings", "curve_results")
        assert content(new.database, only=wanted) == content(site.database, only=wanted)
        assert content(new.database) == content(archive)


def test_actions_and_the_ends_of_exclusions_come_back(site, archive, tmp_path):
    sync_site(site)
    backup = back_up(site)
    act(site, "pause", MIDNIGHT + 9 * 3600, "A", until=MIDNIGHT + 11 * 3600)
    sweep_on_request(site, 2, MIDNIGHT + 60, sweep_of())
    exclude(site, "B")
    end_exclusion(site, 1, MIDNIGHT + 10 * 3600, "AB", "Replaced")
    judge_stale(site)
    sync_site(site)
    restore_site(tmp_path / "new", backup.path, discard_newer=True)
    with site_in(tmp_path / "new", site.settings.archive.url, site.clock()) as restored:
        (recovery,) = recover_site(restored)
        assert not recovery.conflicts and not verify_database(restored.database).problems
        judge_stale(restored)
        for database in (archive, restored.database):
            reasons = Counter(curve.reasons.split(";")[0] for curve in rows(database, "curves"))
            assert reasons == {
                "": 31,
                "paused": 2,
                "A.3 engineer's exclusion": 3,
                "taken on request": 1,
            }
            assert {"pause", "exclusion_ended"} <= {row.kind for row in rows(database, "history")}
