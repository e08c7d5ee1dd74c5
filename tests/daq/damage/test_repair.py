"""`pvbed repair`, and a restore that carries over what is newer."""

import os
import shutil
import sqlite3
from contextlib import closing

from daq.acquire.messages import CurvesMessage, TimedCurve, encode
from daq.ops.site import open_site
from daq.store.backup.comparison import holds_only_good_copy
from daq.store.database import PAGE_SIZE, open_read_only
from daq.store.repair.salvage import salvage
from tests.archives import TUESDAY, WEDNESDAY, content
from tests.commands import command
from tests.daq.damage.sample_site import (
    FACTOR,
    P_MP,
    POINTS,
    RECORD,
    backups_in,
    first_then_soak,
    flip,
    make_site,
    query,
    stored,
    zero,
    zero_page_with,
)
from tests.released.sites import FIXTURES, unpack
from tests.sites import MONDAY, NOON, store_sweeps, sweep_of

IDS = "SELECT id, time, channel_id FROM sweeps ORDER BY id"


def without_newer_backup(folder):
    shutil.rmtree(backups_in(folder)[-1])


def test_it_shows_its_plan_keeps_the_damaged_file_and_the_ids(folder):
    path = folder / "pvbed.db"
    before, ids = stored(folder), query(path, IDS)
    flip(path, RECORD, str(MONDAY))
    flip(path, P_MP, str(WEDNESDAY))
    flip(path, FACTOR)
    zero_page_with(path, POINTS, str(TUESDAY))
    damaged = path.read_bytes()
    plan = command(folder, "repair", "--dry-run")
    for part in (
        "calibrations: altered: row 1",
        "calibrations: 1",
        "Derive again",
        "Nothing was changed",
    ):
        assert part in plan
    assert path.read_bytes() == damaged and not list(folder.glob(".repair*"))
    assert "Nothing that a copy holds is lost" in command(folder, "repair")
    assert (stored(folder), query(path, IDS)) == (before, ids)
    assert [file.read_bytes() for file in folder.glob("replaced-*/pvbed.db")] == [damaged]
    command(folder, "verify")
    assert "The database is sound" in command(folder, "repair")
    assert len(list(folder.glob("replaced-*"))) == 1


def test_a_ruined_first_page_costs_nothing_even_without_a_backup(folder):
    before = stored(folder)
    shutil.rmtree(folder / "backups")
    zero(folder / "pvbed.db", 0)
    assert command(folder, "repair", "--json")["plan"]["lost"] == []
    assert stored(folder) == before


def test_the_salvage_reads_the_same_rows_as_sqlite_also_from_the_log(folder, tmp_path):
    with closing(sqlite3.connect(folder / "pvbed.db", isolation_level=None)) as connection:
        connection.execute("UPDATE sweep_points SET voltage = randomblob(50000) WHERE sweep_id = 2")
        connection.execute("UPDATE sweeps SET points = -70000, poa_before = 2 WHERE id < 40")
        connection.execute("DELETE FROM day_checks")
        killed = shutil.copytree(folder, tmp_path / "killed")
    assert salvage(killed / "pvbed.db", tmp_path / "salvaged.db") == []
    with (
        open_read_only(tmp_path / "salvaged.db") as salvaged,
        open_read_only(folder / "pvbed.db") as original,
    ):
        assert content(salvaged) == content(original)


def test_it_lists_exactly_what_no_copy_has(folder):
    path = folder / "pvbed.db"
    without_newer_backup(folder)
    flip(path, POINTS, str(TUESDAY))
    flip(path, RECORD, str(WEDNESDAY))
    flip(path, FACTOR)
    plan = command(folder, "repair", "--json")["plan"]
    assert (
        "calibrations, row 1: it was altered" in plan["lost"][0] and "poa_global" in plan["lost"][0]
    )
    assert plan["lost"][1:] == ["Cocoa, 2011-03-22: 1 of 36 sweeps, at 13:00:00 on mt5 1"]
    assert len(plan["doubtful"]) == 1 and "exclusion 2 keeps the weather" in plan["doubtful"][0]
    released = "SELECT day, count(*) FROM weather WHERE verdict = 'released' GROUP BY day"
    assert query(path, released) == [(str(MONDAY), 288), (str(TUESDAY), 288)]
    assert query(path, "SELECT count(*) FROM logger_records") == [(3 * 288,)]
    assert query(path, "SELECT count(*) FROM events WHERE kind = 'unsaved'") == [(3,)]
    command(folder, "verify")
    assert "The database is sound" in command(folder, "repair")


def test_a_backup_from_before_a_renaming_mends_rows_under_their_new_names(folder):
    settings = folder / "site.toml"
    settings.write_text(
        settings.read_text().replace("mt5", "west").replace('"A"', '"D"').replace("cr1000", "met")
    )
    command(folder, "apply", "--rename", "mt5=west", "--rename", "A=D", "--rename", "cr1000=met")
    before = stored(folder)
    flip(folder / "pvbed.db", POINTS, str(MONDAY))
    flip(folder / "pvbed.db", RECORD, str(MONDAY))
    command(folder, "repair")
    after = stored(folder)
    for name in (
        "channels",
        "modules",
        "logger_runs",
        "sweeps",
        "sweep_points",
        "logger_records",
        "mountings",
    ):
        assert after[name] == before[name]


@first_then_soak("harm", ["deleted", "emptied", "another site's", "no database"])
def test_a_lost_database_is_not_taken_for_a_new_site_and_comes_back(folder, tmp_path, harm):
    path, before = folder / "pvbed.db", stored(folder)
    ((identity,),) = query(path, "SELECT identity FROM sites")
    path.unlink()
    if harm == "another site's":
        (folder / "database-identity").write_text(identity)  # as the daemon leaves it
        unpack(FIXTURES / "small-site.tar.xz", tmp_path / "other")
        shutil.copy(next((tmp_path / "other").glob("*/pvbed.db")), path)
    elif harm != "deleted":
        path.write_bytes(b"" if harm == "emptied" else os.urandom(5 * PAGE_SIZE))
    left = path.exists() and path.read_bytes()
    for name in ("status", "export", "backup", "verify"):
        said = command(folder, name, status=1)
        assert "pvbed repair" in said
        assert harm == "no database" or backups_in(folder)[-1].name in said.replace(" ", "")
    assert left == (path.exists() and path.read_bytes())
    (lost,) = command(folder, "repair", "--json")["plan"]["lost"]
    assert (
        lost.startswith(f"whatever was stored from {WEDNESDAY} 18:00") and stored(folder) == before
    )


def test_status_creates_nothing_at_a_new_site(sample, tmp_path):
    shutil.copy(sample / "site.toml", tmp_path)
    assert "not yet run" in command(tmp_path, "status")
    assert "never run" in command(tmp_path, "repair", status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


def test_a_restore_carries_over_what_is_newer_or_says_what_it_drops(folder):
    older, before = backups_in(folder)[0], stored(folder)
    newer = "calibrations: 1, exclusions: 1, sweeps: 72, power means: 2, logger records: 576"
    said = command(folder, "backup", "--restore", older, "--discard-newer", "--dry-run")
    assert "Dropped:" in said and newer in said and f"{TUESDAY} to {WEDNESDAY}" in said
    assert newer in command(folder, "backup", "--restore", older) and stored(folder) == before
    assert query(folder / "pvbed.db", "SELECT count(*) FROM events WHERE kind = 'restored'") == [
        (1,)
    ]
    command(folder, "backup", "--restore", older, "--discard-newer")
    assert stored(folder)["sweeps"] == stored(older)["sweeps"]
    without_newer_backup(folder)
    command(folder, "repair")  # from the files that were set aside
    assert stored(folder) == before


def test_it_stores_what_was_refused_and_has_a_lost_days_files_read_again(folder):
    message = CurvesMessage("mt5", 3600, (TimedCurve(1, NOON + 7, NOON, sweep_of()),))
    files = {"refused/1.json": encode(message)}
    files |= {f"originals/mt5/curves/read/{day}/{day}.iv": b"curve" for day in (MONDAY, TUESDAY)}
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_bytes(data)
    without_newer_backup(folder)
    flip(folder / "pvbed.db", POINTS, str(TUESDAY))
    command(folder, "repair")
    assert query(folder / "pvbed.db", "SELECT count(*) FROM sweeps WHERE day = ?", str(MONDAY)) == [
        (37,)
    ]
    assert [path.name for path in folder.glob("originals/mt5/curves/waiting/*")] == [
        f"{TUESDAY}.iv"
    ]


def test_a_site_of_the_release_is_migrated_and_repaired_although_it_is_damaged(tmp_path):
    for name in ("sound", "damaged"):
        unpack(FIXTURES / "small-site.tar.xz", tmp_path / name)
    sound, folder = (tmp_path / name / "site" for name in ("sound", "damaged"))
    zero_page_with(folder / "pvbed.db", "SELECT current FROM sweep_points LIMIT 1 OFFSET 10")
    assert "sweep_points: a row cannot be read" in command(folder, "verify", status=1)
    for site in (sound, folder):
        assert (
            command(site, "repair", "--backup", site.with_name("backup"), "--json")["plan"]["lost"]
            == []
        )
    for name in (
        "sweeps",
        "sweep_points",
        "logger_records",
        "calibrations",
        "exclusions",
        "mountings",
    ):
        assert stored(folder)[name] == stored(sound)[name]


def test_damage_stays_out_of_the_archive_which_mends_the_site_and_is_mended(
    tmp_path, postgresql_url
):
    folder = make_site(tmp_path, archive={"url": postgresql_url})
    path = folder / "pvbed.db"
    command(folder, "sync")
    shutil.rmtree(folder / "backups")
    command(folder, "qa", "--from", MONDAY)  # so that every day is due to be sent
    before = stored(folder)
    flip(path, RECORD, str(MONDAY))
    flip(path, P_MP, str(TUESDAY))
    said = command(folder, "sync", status=1)
    assert (
        "1 day" in said
        and f"{MONDAY} was not copied" in said
        and f"{TUESDAY} was not copied" in said
    )
    flip(path, FACTOR)
    assert "calibrations: altered" in command(folder, "sync", status=1)
    command(folder, "verify", "--database", postgresql_url)
    for _ in range(2):
        result = command(folder, "repair", "--json")
        assert result["warnings"] == result["plan"]["doubtful"] == [] and stored(folder) == before
        with open_read_only(postgresql_url) as archive, open_read_only(path) as site:
            assert content(archive) | {"events": 0} == content(site) | {"events": 0}
        command(folder, "verify", "--database", postgresql_url)
        shutil.rmtree(result["set_aside"] or folder / "checks", ignore_errors=True)
        path.unlink()


def test_a_second_loss_brings_back_what_only_a_damaged_earlier_file_has(folder):
    shutil.rmtree(folder / "backups")
    zero_page_with(folder / "pvbed.db", RECORD, str(TUESDAY))
    command(folder, "repair")
    before = stored(folder)["logger_records"]
    (folder / "pvbed.db").unlink()
    assert "has run before" in command(folder, "verify", status=1)
    plan = command(folder, "repair", "--json")["plan"]
    assert stored(folder)["logger_records"] == before and "logger records" in str(plan["lost"])


def test_what_stays_open_during_a_repair_writes_to_the_new_database(folder):
    flip(folder / "pvbed.db", P_MP, str(MONDAY))
    with open_site(folder) as site:
        command(folder, "repair")
        store_sweeps(site, [(1, NOON + 7, sweep_of())])
    assert query(folder / "pvbed.db", "SELECT count(*) FROM sweeps") == [(109,)]


def test_lost_channels_are_worked_out_from_the_settings(folder):
    before = stored(folder)
    shutil.rmtree(folder / "backups")
    ((page,),) = query(
        folder / "pvbed.db", "SELECT rootpage FROM sqlite_master WHERE name = 'channels'"
    )
    zero(folder / "pvbed.db", (page - 1) * PAGE_SIZE)
    path = folder / "site.toml"
    path.write_text(path.read_text().replace('"keep" = 2', '"folder" = "away"'))
    plan = command(folder, "repair", "--json")["plan"]
    assert plan["lost"] == [] and stored(folder) == before and "Mount it" in plan["unusable"][0]


def test_restoring_another_sites_backup_says_what_is_set_aside(folder, tmp_path):
    query(folder / "pvbed.db", "UPDATE sites SET name = 'Golden', identity = 'other'")
    said = command(folder, "backup", "--restore", backups_in(folder)[0], "--dry-run")
    assert (
        "Dropped: all of" in said and "Golden, with 975 readings" in said and "is lost" not in said
    )


def test_an_entry_that_was_altered_before_it_had_a_digest_keeps_its_backup_and_is_mended(tmp_path):
    unpack(FIXTURES / "small-site.tar.xz", tmp_path)
    folder, true = tmp_path / "site", query(tmp_path / "site" / "pvbed.db", FACTOR)
    query(folder / "pvbed.db", "UPDATE calibrations SET factor = factor + 0.03125 WHERE id = 1")
    command(folder, "backup", "--out", tmp_path / "new")
    assert holds_only_good_copy(tmp_path / "backup", list((tmp_path / "new").iterdir()))
    said = command(folder, "repair", "--backup", tmp_path / "backup")
    assert "calibrations, row 1 differs" in said and query(folder / "pvbed.db", FACTOR) == true
    command(folder, "backup", "--out", tmp_path / "mended")
    assert not holds_only_good_copy(tmp_path / "backup", list((tmp_path / "mended").iterdir()))
