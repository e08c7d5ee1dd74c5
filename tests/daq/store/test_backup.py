import shutil
import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from daq.core.errors import PvbedError
from daq.ops.status import read_status
from daq.store import snapshot
from daq.store.backup import back_up, back_up_if_due, restore
from daq.store.database import open_read_only
from daq.store.verify import audit
from tests.archives import content, measure, site_in, tamper
from tests.sites import NOON, count, settings_of, store_sweeps, sweep_of

DAY = 86400


@pytest.fixture
def station(tmp_path):
    with site_in(tmp_path / "site") as opened:
        store_sweeps(opened, [(1, NOON, sweep_of())])
        yield opened


def configured(station, **backup):
    return replace(station, settings=settings_of(backup={"keep_free_gb": 0} | backup))


def held(station):
    return sorted((station.folder / "backups").iterdir())


def nights(station, number):
    made = []
    for _ in range(number):
        station.clock.now += DAY
        made.append(back_up(station).path)
    return made


def small_disk(monkeypatch, station, size):
    def usage(_folder):
        files = (station.folder / "backups").rglob("*")
        return SimpleNamespace(free=size - sum(f.stat().st_size for f in files if f.is_file()))

    monkeypatch.setattr(shutil, "disk_usage", usage)


def test_a_backup_is_of_one_moment_and_holds_up_no_writer(station, monkeypatch):
    monkeypatch.setattr(snapshot, "_PAGES_A_STEP", 5)
    steps = []

    def write_meanwhile():
        steps.append(store_sweeps(station, [(1, NOON + 1 + len(steps), sweep_of())]))

    made = back_up(station, stopping=SimpleNamespace(is_set=write_meanwhile))
    assert {path.name for path in made.path.iterdir()} == {"pvbed.db", "site.toml", "SHA256SUMS"}
    assert count(station.database, "sweeps") == 1 + len(steps) > 5
    with open_read_only(made.path / "pvbed.db") as copy:
        assert count(copy, "sweeps") == 1 and not audit(copy).problems


def test_restoring_sets_the_old_database_aside_with_its_log(station, tmp_path):
    measure(station)
    made, expected = back_up(station), content(station.database)
    store_sweeps(station, [(1, NOON + 7, sweep_of())])
    crashed = shutil.copytree(station.folder, tmp_path / "crashed")  # as a power cut leaves it
    assert (crashed / "pvbed.db-wal").stat().st_size
    (crashed / "site.toml").write_text("# newer")
    done = restore(made.path, crashed)
    assert done.settings_differ and (crashed / "site.toml").read_text() == "# newer"
    with open_read_only(crashed / "pvbed.db") as restored, restored.read() as connection:
        assert content(restored) == expected and not audit(restored).problems
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
    with open_read_only(done.set_aside / "pvbed.db") as old:
        assert content(old) == content(station.database)


def test_a_damaged_backup_is_not_restored(station, tmp_path):
    made = back_up(station)
    with (made.path / "pvbed.db").open("r+b") as file:
        file.seek(50_000)
        file.write(b"rot")
    for source, message in ((made.path, "is damaged"), (station.folder, "is not a backup")):
        with pytest.raises(PvbedError, match=message):
            restore(source, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_only_our_own_oldest_backups_are_removed(station, tmp_path):
    station = configured(station, keep=2)
    by_hand = back_up(station, tmp_path / "stick").path
    assert nights(station, 3)[1:] == held(station)
    kept = held(station)[-1].rename(f"{held(station)[-1]} before the move")
    station.clock.now -= 3650 * DAY  # a boot without a clock
    early = back_up(station).path
    with site_in(
        tmp_path / "anew", backup={"folder": str(early.parent), "keep": 1, "keep_free_gb": 0}
    ) as anew:
        nights(anew, 2)
    assert len(held(station)) == 4 and all(path.exists() for path in (by_hand, kept, early))


def test_a_damaged_database_pushes_out_no_good_backup(station):
    station = configured(station, keep=1)
    good = nights(station, 1)
    tamper(station, "DELETE FROM sweeps")
    with pytest.raises(PvbedError, match=r"No backup was made.*damaged"):
        nights(station, 1)
    assert held(station) == good
    assert [task.state for task in read_status(station).tasks if task.task == "backup"] == [
        "failing"
    ]


def test_backups_never_fill_the_disk(station, monkeypatch):
    made = nights(station, 3)
    one = (made[0] / "pvbed.db").stat().st_size
    needed = snapshot.size_of(station.folder / "pvbed.db")
    station = configured(station, keep_free_gb=1)
    small_disk(monkeypatch, station, 1e9 + needed + 0.5 * one)
    with pytest.raises(PvbedError, match="must leave 1,000 MB"):
        nights(station, 1)
    assert held(station) == made
    small_disk(
        monkeypatch, station, 1e9 + snapshot.size_of(station.folder / "pvbed.db") + 2.5 * one
    )
    assert made[1:] + nights(station, 1) == held(station)


def test_a_folder_that_is_not_mounted_is_not_created(station, tmp_path):
    with pytest.raises(PvbedError, match="Mount or create it"):
        back_up(configured(station, folder=str(tmp_path / "disk")))
    assert not (tmp_path / "disk").exists()


def test_the_job_makes_one_a_day_and_leaves_nothing_if_stopped(station):
    stopping = threading.Event()
    assert [back_up_if_due(station, stopping) for _ in range(2)] == [True, False]
    station.clock.now += DAY
    stopping.set()
    assert not back_up_if_due(station, stopping) and len(held(station)) == 1
    stopping.clear()
    assert back_up_if_due(station, stopping) and len(held(station)) == 2
