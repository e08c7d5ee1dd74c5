"""Damage is found by whatever reads it, and harms no other day and no backup."""

import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from daq.daemon.fast_clock import FastClock
from daq.ops.site import open_site
from daq.report.action_items import action_items
from daq.report.parts import housekeeping
from daq.report.report_data import read_report_data
from daq.store import nightly_check
from daq.store.damage_notes import Notes, read_notes
from daq.store.database import open_read_only
from daq.store.verify import verify_database
from tests.archives import TUESDAY, WEDNESDAY
from tests.commands import command
from tests.daq.damage.sample_site import (
    DAYS,
    FACTOR,
    P_MP,
    POINTS,
    RECORD,
    backups_in,
    first_then_soak,
    flip,
    query,
    stored,
    zero,
    zero_page_with,
)
from tests.sites import MONDAY, NOON, count

DAY = 86400


def found(folder):
    data = command(folder, "verify", "--json", status=1)["data"]
    return {(finding["day"], finding["table"]) for finding in data["findings"]}


@pytest.mark.parametrize(
    ("statement", "day", "table"),
    [
        ("UPDATE calibrations SET factor = 1.03682", None, "calibrations"),
        ("DELETE FROM exclusions", None, "exclusions"),
        ("UPDATE settings_history SET value = '1' WHERE id = 3", None, "settings_history"),
        ("UPDATE mountings SET tilt = 20 WHERE id = 1", None, "mountings"),
        ("INSERT INTO restorations VALUES (1, '2012-01-01', 'X', 'y')", None, "restorations"),
        ("DROP VIEW released_curves", None, "sqlite_master"),
        ("UPDATE curve_results SET p_mp = p_mp + 8 WHERE sweep_id = 5", MONDAY, "curve_results"),
        ("UPDATE curve_results SET verdict = 'x' WHERE sweep_id = 5", MONDAY, "curve_results"),
        ("UPDATE weather_values SET temp_air = NULL WHERE record_id = 9", MONDAY, "weather_values"),
        ("UPDATE power_results SET released = 0 WHERE power_id = 1", MONDAY, "power_results"),
        ("UPDATE days SET weather_verdict = 'excluded' WHERE day = '2011-03-22'", TUESDAY, "days"),
        ("UPDATE module_days SET released = 1 WHERE day = '2011-03-22'", TUESDAY, "module_days"),
    ],
)
def test_entries_settings_and_derived_values_have_digests(folder, statement, day, table):
    query(folder / "pvbed.db", statement)
    assert found(folder) == {(day and str(day), table)}


def test_a_view_of_ones_own_is_no_damage(folder):
    query(folder / "pvbed.db", "CREATE VIEW mine AS SELECT p_mp FROM released_curves")
    assert "as they were stored" in command(folder, "verify")


def test_an_altered_calibration_is_neither_applied_nor_hidden_by_a_later_change(folder):
    flip(folder / "pvbed.db", FACTOR)
    for arguments in (["qa", "--from", MONDAY], ["export"], ["export", "--format", "package"]):
        assert "calibrations: altered: row 1" in command(folder, *arguments, status=1)
    path = folder / "site.toml"
    path.write_text(path.read_text().replace("mt5", "tracer"))
    command(folder, "apply", "--rename", "mt5=tracer", status=None)
    assert query(folder / "pvbed.db", "SELECT DISTINCT tracer FROM channels") == [("tracer",)]
    assert found(folder) == {(None, "calibrations")}


def test_judging_again_derives_altered_values_afresh(folder):
    before = stored(folder)
    flip(folder / "pvbed.db", P_MP, str(TUESDAY))
    query(folder / "pvbed.db", "UPDATE weather_values SET temp_air = 12 WHERE record_id = 440")
    assert found(folder) == {(str(TUESDAY), "curve_results"), (str(TUESDAY), "weather_values")}
    command(folder, "qa", "--from", TUESDAY, "--to", TUESDAY)
    command(folder, "verify")
    assert stored(folder) == before and "Damage" not in command(folder, "status")


@first_then_soak(
    ("what", "harm"),
    [(POINTS, zero_page_with), (RECORD, flip), (POINTS, flip), (RECORD, zero_page_with)],
    usual=2,
)
def test_one_bad_day_blocks_no_other(folder, harm, what):
    harm(folder / "pvbed.db", what, str(TUESDAY))
    bad = {day for day, _ in found(folder)}
    good = sorted(set(map(str, DAYS)) - bad)
    assert str(TUESDAY) in bad and good
    period = "--from", MONDAY, "--to", WEDNESDAY, "--by", "AB"
    said = command(folder, "calibrate", "temp_air", "--shift", 1, *period, status=1)
    assert f"{min(bad)}" in said and "could not be judged" in said and "pvbed repair" in said
    judged = query(folder / "pvbed.db", "SELECT day FROM days WHERE revision = judged_revision")
    assert [day for (day,) in sorted(judged)] == good
    for format in ("nrel", "parquet", "csv"):
        flags = ["--points"] * (format != "nrel")
        said = command(
            folder, "export", "--format", format, "--out", folder / format, *flags, status=1
        )
        assert f"lacks {len(bad)} day" in said and str(TUESDAY) in said
    for name in ("csv/curves.csv", "csv/weather.csv", "nrel/Cocoa_A.csv"):
        text = (folder / name).read_text()
        assert [day for day in map(str, DAYS) if f"{day}T12:" in text] == good
    command(folder, "export", "--from", good[0], "--to", good[0])
    assert "was made, but the database is damaged" in command(folder, "backup", status=1)


@first_then_soak("harm", ["first page", "last page"])
def test_verify_speaks_of_a_file_that_sqlite_refuses(folder, harm):
    path = folder / "pvbed.db"
    if harm == "first page":
        zero(path, 0, 4096)
    else:
        os.truncate(path, path.stat().st_size * 9 // 10)
    said = command(folder, "verify", status=1)
    assert "pvbed repair" in said and (harm == "first page" or f"{WEDNESDAY}, " in said)
    assert "pvbed repair" in command(folder, "status", status=1)


@first_then_soak(
    ("what", "values"), [(POINTS, [str(MONDAY)]), (RECORD, [str(TUESDAY)]), (FACTOR, [])]
)
def test_backups_of_a_flipped_bit_push_out_no_good_one_until_it_is_repaired(folder, what, values):
    good = backups_in(folder)[-1]
    flip(folder / "pvbed.db", what, *values)
    for _ in range(4):
        assert "checked the copy" not in command(folder, "backup", status=1)
    assert good in backups_in(folder) and len(backups_in(folder)) == 3
    assert "Damage has been found" in command(folder, "status")
    command(folder, "repair")
    for _ in range(2):
        assert "checked the copy" in command(folder, "backup")
    assert len(backups_in(folder)) == 2 and good not in backups_in(folder)


def test_a_backup_with_what_the_database_lacks_is_kept(folder):
    older, newer = backups_in(folder)
    command(folder, "backup", "--restore", older, "--discard-newer")
    said = [command(folder, "backup") for _ in range(3)]
    assert newer.exists() and not older.exists() and f"{newer.name} was not removed" in said[-1]


def test_each_night_checks_a_share_until_every_day_and_backup_is_covered(folder, monkeypatch):
    monkeypatch.setattr(nightly_check, "FEWEST_DAYS", 1)
    flip(folder / "pvbed.db", POINTS, str(MONDAY))
    os.truncate(backups_in(folder)[1] / "pvbed.db", 1000)
    seen = []
    with open_site(folder, FastClock(NOON + 3 * DAY)) as site:
        for _ in DAYS:
            assert [nightly_check.check_share_if_due(site, threading.Event()) for _ in "12"] == [
                True,
                False,
            ]
            seen.append(
                [len(read_notes(folder, notes)) for notes in (Notes.DATABASE, Notes.BACKUPS)]
            )
            site.clock.now += DAY
    assert seen == [[0, 0], [0, 0], [1, 1]]
    assert backups_in(folder)[1].name in command(folder, "verify", status=1).replace(" ", "")


def test_ten_years_are_covered_within_a_month(folder, monkeypatch):
    checked, now = set(), FastClock(NOON + 3653 * DAY)

    def days_so_far(_database):
        return [(site.location.day_of(t), 1) for t in range(int(NOON), int(now()), DAY)]

    monkeypatch.setattr(nightly_check, "stored_days", days_so_far)
    monkeypatch.setattr(nightly_check, "check_days", lambda _, days, __: checked.update(days) or [])
    with open_site(folder, now) as site:
        ten_years = set(days_so_far(None))
        for _ in range(28):
            nightly_check.check_share_if_due(site, threading.Event())
            now.now += DAY
    assert checked >= ten_years


def test_a_backup_has_the_files_that_exist_nowhere_else(folder, tmp_path):
    names = "originals/mt5/curves/read/2011-03-21/one.iv", "refused/1.json"
    for name in names:
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text(name)
    command(folder, "backup")
    (folder / names[0]).unlink()
    for _ in range(2):
        command(folder, "backup")
    newest = backups_in(folder)[-1]
    assert (newest / names[1]).stat().st_nlink == 2
    if shutil.which("sha256sum"):
        subprocess.run(
            ["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=newest, check=True, timeout=60
        )
    command(tmp_path / "new", "backup", "--restore", newest)
    assert [(tmp_path / "new" / name).read_text() for name in names] == list(names)


def test_an_original_that_is_damaged_on_either_side_keeps_a_good_copy(folder):
    names = [f"originals/mt5/curves/read/2011-03-21/{name}.iv" for name in ("one", "two")]
    (folder / names[0]).parent.mkdir(parents=True)
    for name in names:
        (folder / name).write_text(name)
    command(folder, "backup")
    (folder / names[0]).write_text("")
    rotten = backups_in(folder)[-1] / names[1]
    times = rotten.stat()
    zero(rotten, 0, 1)
    os.utime(rotten, ns=(times.st_atime_ns, times.st_mtime_ns))
    for _ in range(3):
        command(folder, "backup")
    assert {path.read_text() for path in backups_in(folder)[-1].rglob("*.iv*")} == {"", *names}


def test_a_backup_is_read_without_writing_beside_it(folder):
    backup = backups_in(folder)[-1]
    assert (backup / "pvbed.db").read_bytes()[18:20] == b"\1\1"  # not marked for a write-ahead log
    with (backup / "pvbed.db").open("r+b") as file:  # as release 0.1.0 left it
        file.seek(18)
        file.write(b"\2\2")
    with open_read_only(backup / "pvbed.db") as database:
        assert count(database, "sweeps") and not verify_database(database).problems
        assert not list(backup.glob("pvbed.db-*"))


def test_the_mail_leads_with_altered_data_and_speaks_of_the_backups_disk(folder, monkeypatch):
    flip(folder / "pvbed.db", P_MP, str(MONDAY))
    query(
        folder / "pvbed.db",
        "INSERT INTO alarms VALUES (1, 1, 'mt5 is silent', '2011-03-21 15:00:00.000000', NULL, '')",
    )
    size = (folder / "pvbed.db").stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5 * size, total=1e12))
    with open_site(folder) as site:
        data = read_report_data(site, MONDAY)
    titles = [item.title for item in action_items(data, site.settings)]
    assert titles[:2] == ["Measurements have been altered", "Alarm: mt5 is silent"]
    # Room for eight such files, of which it needs four. Each grows by a seventh a day.
    assert any(t.endswith(("disk in about 6 days", "disk in about 7 days")) for t in titles), titles
    assert "on the same disk as the database" in str(list(housekeeping(data, site.settings)))
    elsewhere = replace(data, backups=replace(data.backups, is_on_own_disk=False))
    assert "same disk" not in str(list(housekeeping(elsewhere, site.settings)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on the size of a file")
def test_a_file_that_grows_too_large_is_named_and_no_part_of_an_export_is_left(folder, tmp_path):
    def limited(*arguments):
        line = ["prlimit", "--fsize=100000", sys.executable, "-m", "daq", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, timeout=120, check=False).stderr

    out = tmp_path / "out"
    said = limited("export", "--site", folder, "--format", "csv", "--out", out)
    assert f"{out / 'weather.csv'}: File too large" in said and not out.exists()
    said = limited("backup", "--site", tmp_path / "new", "--restore", backups_in(folder)[0])
    assert f"{tmp_path / 'new' / 'pvbed.db'}: File too large" in said
