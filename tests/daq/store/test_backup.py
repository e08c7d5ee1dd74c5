import shutil
import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from daq.core.errors import PvbedError
from daq.ops.repair import restore_site
from daq.ops.status import read_status
from daq.store import snapshot
from daq.store.backup.making import back_up, back_up_if_due
from daq.store.database import open_read_only
from daq.store.verify import verify_database
from tests.archives import content, measure, site_in, tamper
from tests.sites import NOON, count, settings_of, store_sweeps, sweep_of

DAY = 86400


@pytest.fixture
def site(tmp_path):
    with site_in(tmp_path / "site") as opened:
        store_sweeps(opened, [(1, NOON, sweep_of())])
        yield opened


def configured(site, **backup):
    return replace(site, settings=settings_of(backup={"keep_free_gb": 0} | backup))


def backups_of(site):
    return sorted((site.folder / "backups").iterdir())


def back_up_nightly(site, number):
    made = []
    for _ in range(number):
        site.clock.now += DAY
        made.append(back_up(site).path)
    return made


def small_disk(monkeypatch, site, size):
    def usage(_folder):
        files = (site.folder / "backups").rglob("*")
        return SimpleNamespace(free=size - sum(f.stat().st_size for f in files if f.is_file()))

    monkeypatch.setattr(shutil, "disk_usage", usage)


def test_a_backup_is_of_one_moment_and_blocks_no_writer(site, monkeypatch):
    monkeypatch.setattr(snapshot, "_PAGES_A_STEP", 5)
    steps = []

    def write_meanwhile():
        steps.append(store_sweeps(site, [(1, NOON + 1 + len(steps), sweep_of())]))

    made = back_up(site, stopping=SimpleNamespace(is_set=write_meanwhile))
    assert {path.name for path in made.path.iterdir()} == {"pvbed.db", "site.toml", "SHA256SUMS"}
    assert count(site.database, "sweeps") == 1 + len(steps) > 5
    with open_read_only(made.path / "pvbed.db") as copy:
        assert count(copy, "sweeps") == 1 and not verify_database(copy).problems


def test_restoring_sets_the_old_database_aside_with_its_log(site, tmp_path):
    measure(site)
    made, expected = back_up(site), content(site.database)
    store_sweeps(site, [(1, NOON + 7, sweep_of())])
    crashed = shutil.copytree(site.folder, tmp_path / "crashed")  # as a power cut leaves it
    assert (crashed / "pvbed.db-wal").stat().st_size
    (crashed / "site.toml").write_text("# newer")
    done = restore_site(crashed, made.path, discard_newer=True)
    assert done.settings_differ and (crashed / "site.toml").read_text() == "# newer"
    with open_read_only(crashed / "pvbed.db") as restored, restored.read() as connection:
        assert count(restored, "events WHERE message LIKE '%Dropped: %sweeps: 1%'") == 1
        assert content(restored) | {"events": 0} == expected | {"events": 0}
        assert not verify_database(restored).problems
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
    with open_read_only(done.set_aside / "pvbed.db") as old:
        assert content(old) == content(site.database)


def test_a_damaged_backup_is_not_restored(site, tmp_path):
    made = back_up(site)
    with (made.path / "pvbed.db").open("r+b") as file:
        file.seek(50_000)
        file.write(b"rot")
    for source, message in ((made.path, "is damaged"), (site.folder, "is not a backup")):
        with pytest.raises(PvbedError, match=message):
            restore_site(tmp_path / "new", source)
    assert not (tmp_path / "new").exists()


def test_only_this_sites_oldest_backups_are_removed(site, tmp_path):
    site = configured(site, keep=2)
    by_hand = back_up(site, tmp_path / "stick").path
    assert back_up_nightly(site, 3)[1:] == backups_of(site)
    kept = backups_of(site)[-1].rename(f"{backups_of(site)[-1]} before the move")
    site.clock.now -= 3650 * DAY  # a boot without a clock
    early = back_up(site).path
    with site_in(
        tmp_path / "anew", backup={"folder": str(early.parent), "keep": 1, "keep_free_gb": 0}
    ) as anew:
        back_up_nightly(anew, 2)
    assert len(backups_of(site)) == 4 and all(path.exists() for path in (by_hand, kept, early))


def test_a_damaged_database_pushes_out_no_good_backup(site):
    site = configured(site, keep=1)
    good = back_up_nightly(site, 1)
    tamper(site, "DELETE FROM sweeps")
    damaged = back_up_nightly(site, 2)
    assert backups_of(site) == [*good, damaged[-1]] and (damaged[-1] / "DAMAGED.txt").exists()
    assert [task.state for task in read_status(site).tasks if task.task == "backup"] == ["failing"]


def test_backups_never_fill_the_disk(site, monkeypatch):
    made = back_up_nightly(site, 3)
    one = (made[0] / "pvbed.db").stat().st_size
    needed = snapshot.size_of(site.folder / "pvbed.db")
    site = configured(site, keep_free_gb=1)
    small_disk(monkeypatch, site, 1e9 + needed + 0.5 * one)
    with pytest.raises(PvbedError, match="must leave 1,000 MB"):
        back_up_nightly(site, 1)
    assert backups_of(site) == made
    small_disk(monkeypatch, site, 1e9 + snapshot.size_of(site.folder / "pvbed.db") + 2.5 * one)
    assert made[1:] + back_up_nightly(site, 1) == backups_of(site)


def test_a_folder_that_is_not_mounted_is_not_created(site, tmp_path):
    with pytest.raises(PvbedError, match="Mount or create it"):
        back_up(configured(site, folder=str(tmp_path / "disk")))
    assert not (tmp_path / "disk").exists()


def test_the_job_makes_one_a_day_and_leaves_nothing_if_stopped(site):
    stopping = threading.Event()
    assert [back_up_if_due(site, stopping) for _ in range(2)] == [True, False]
    site.clock.now += DAY
    stopping.set()
    assert not back_up_if_due(site, stopping) and len(backups_of(site)) == 1
    stopping.clear()
    assert back_up_if_due(site, stopping) and len(backups_of(site)) == 2
