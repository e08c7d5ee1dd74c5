"""Tests `pvbed history`, and the views behind it."""

import getpass
import json
from dataclasses import replace

import pytest

from daq.config.edits import Edit
from daq.core.checklist import Visit
from daq.core.location import DAY
from daq.ops.calibrations import enter_calibration, undo_calibration
from daq.ops.maintenance import record_visit, withdraw_visit
from daq.ops.settings import apply_settings
from daq.store.calibrations import Calibration
from daq.store.exclusions import EVER, Exclusion, Signature, add_exclusion, undo_exclusion
from tests.archives import tamper
from tests.commands import command, run, run_json, site_folder
from tests.files import write
from tests.sites import MIDNIGHT, MODULES, NOON, rows, settings_of, site_of, store_sweeps, sweep_of

NEW = 'Ä "1"'
RENAMED = {NEW: MODULES["A"] | {"p_mp": 140}, "B": MODULES["B"], "C": MODULES["C"]}
STRICTER = {"qa": {"poa_lowest": 200}}


def day(number):
    """Return the midnight that starts a day of March 2011."""
    return MIDNIGHT + (number - 21) * DAY


def apply(site, reason="", renames=None, **tables):
    edit = Edit(settings_of(**tables), site.clock(), renames=renames or {})
    apply_settings(site, edit, "AB", reason)


def enter_everything(site):
    """Make one entry on each day from 22 March on."""
    store_sweeps(site, [(1, NOON, sweep_of())])

    def exclude():
        exclusion = Exclusion(EVER, day(22), Signature("CD", "Cracked", site.clock()), "A")
        with site.database.write() as connection:
            add_exclusion(connection, site.site_id, site.location, exclusion)

    def restore():
        with site.database.write() as connection:
            signature = Signature("EF", "Only dirt", site.clock())
            undo_exclusion(connection, site.site_id, site.location, 1, signature)

    ghi = Calibration("ghi", day(21), day(22), day(23), 1 / 0.98, -0.5, certificate="K-1")
    current = Calibration("current", day(23), day(40), day(24), channel=2, entered_by="CD")
    visit = Visit(NOON, NOON + 600, "GH", tasks=("domes", "washed"), comments="Ants")
    actions = [
        lambda: apply(site, "Dawn is noisy", **STRICTER),
        lambda: enter_calibration(site, ghi),
        lambda: enter_calibration(site, current),
        lambda: undo_calibration(site, 1, "EF", "Wrong sensor"),
        exclude,
        restore,
        lambda: record_visit(site, visit),
        lambda: record_visit(site, replace(visit, tasks=(), comments="", daily=False), 1),
        lambda: withdraw_visit(site, 2, "IJ", "Wrong day"),
        lambda: apply(site, "Typo", {"A": NEW}, modules=RENAMED, **STRICTER),
        lambda: apply(site, modules=RENAMED | {"A": {"channel": 4}}, **STRICTER),
    ]
    for number, action in enumerate(actions, 22):
        site.clock.now = day(number)
        action()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    with site_folder(folder) as site:
        enter_everything(site)
    return folder


def described(folder, *flags):
    return [row["description"] for row in command(folder, "history", *flags, "--json")["history"]]


def test_the_views_hold_every_entry_and_are_read_from_any_database(database, tmp_path):
    enter_everything(site_of(database, folder=tmp_path))
    timeline = sorted(rows(database, "history"), key=lambda row: (row.entered_at, row.position))
    entered = [row for row in timeline if row.entered_at > MIDNIGHT]
    assert [(row.kind, row.subject, row.description) for row in entered] == [
        ("settings", "qa", "qa.poa_lowest: 20 -> 200"),
        (
            "calibration",
            "ghi",
            "Calibration 1 of ghi: factor 1.020408, shift -0.5, certificate K-1",
        ),
        (
            "calibration",
            "current of mt5 channel 2",
            "Calibration 2 of current of mt5 channel 2: factor 1, shift 0",
        ),
        ("calibration_undone", "ghi", "Calibration 1 of ghi is undone"),
        ("exclusion", NEW, f"Exclusion 1 of {NEW}"),
        ("exclusion_undone", NEW, f"Exclusion 1 of {NEW} is undone"),
        ("log", None, "Daily visit (domes, washed): Ants"),
        ("log", None, "Extra visit, as corrected"),
        ("log_withdrawn", None, "The visit is withdrawn"),
        ("rename", "A", f"modules.A: renamed to {NEW}"),
        ("correction", NEW, f"modules.{NEW}.p_mp: 150 -> 140"),
        ("settings", "A", "modules.A: added"),
        ("mounting", "A", "A is on channel 4 of mt5 at tilt 28.5 and azimuth 180"),
    ]
    assert [(r.entered_at, r.start_time, r.end_time, r.entered_by, r.reason) for r in entered] == [
        (day(22), day(22), None, "AB", "Dawn is noisy"),
        (day(23), day(21), day(22), getpass.getuser(), None),
        (day(24), day(23), day(40), "CD", None),
        (day(25), day(21), day(22), "EF", "Wrong sensor"),
        (day(26), None, day(22), "CD", "Cracked"),
        (day(27), None, day(22), "EF", "Only dirt"),
        (day(28), NOON, NOON + 600, "GH", None),
        (day(29), NOON, NOON + 600, "GH", None),
        (day(30), NOON, NOON + 600, "IJ", "Wrong day"),
        (day(31), None, None, "AB", "Typo"),
        (day(31), None, None, "AB", "Typo"),
        (day(32), None, None, "AB", None),
        (day(32), day(32), None, "AB", None),
    ]
    (limit,) = rows(database, "settings_versions", setting='["qa", "poa_lowest"]')
    assert (limit.site, json.loads(limit.value), limit.kind) == ("Cocoa", 200, "change")
    assert (limit.start_time, limit.end_time, limit.reason) == (day(22), None, "Dawn is noisy")
    printed = run_json("history", "--database", database.name)["history"]
    assert [row["description"] for row in printed] == [row.description for row in timeline]


def test_a_module_is_followed_through_its_renaming_and_not_confused_with_a_namesake(folder):
    assert described(folder, "--module", NEW) == [
        "modules.A: added",
        "A is on channel 1 of mt5 at tilt 28.5 and azimuth 180",
        f"Exclusion 1 of {NEW}",
        f"Exclusion 1 of {NEW} is undone",
        f"modules.A: renamed to {NEW}",
        f"modules.{NEW}.p_mp: 150 -> 140",
    ]
    assert described(folder, "--module", "A") == [
        "modules.A: added",
        "A is on channel 4 of mt5 at tilt 28.5 and azimuth 180",
    ]
    assert "There is no module Z" in command(folder, "history", "--module", "Z", status=1)


def test_a_former_name_finds_the_module(sqlite, tmp_path):
    apply(site_of(sqlite, folder=tmp_path), renames={"A": NEW}, modules=RENAMED)
    printed = run_json("history", "--database", sqlite.name, "--module", "A")["history"]
    assert [row["module"] for row in printed] == [NEW] * 4


def test_a_period_selects_what_was_entered_in_it_or_holds_for_part_of_it(folder):
    assert described(folder, "--from", "2011-03-25", "--to", "2011-03-25") == [
        "Calibration 2 of current of mt5 channel 2: factor 1, shift 0",
        "Calibration 1 of ghi is undone",
        f"modules.{NEW}.p_mp: 150 -> 140",  # entered later, for all time
    ]
    assert described(folder, "--from", "2012-01-01") == []
    assert "is after" in command(
        folder, "history", "--from", "2012-01-02", "--to", "2012-01-01", status=2
    )


def test_a_kind_includes_its_undoings_and_times_are_in_standard_time(folder):
    before = (folder / "pvbed.db").read_bytes()
    assert run("history", "--site", folder, "--kind", "exclusion").stdout.splitlines() == [
        "2011-03-26 00:00:00  CD: Cracked",
        f"  exclusion          Exclusion 1 of {NEW}",
        "                     up to 2011-03-22 00:00:00",
        "2011-03-27 00:00:00  EF: Only dirt",
        f"  exclusion_undone   Exclusion 1 of {NEW} is undone",
        "                     up to 2011-03-22 00:00:00",
    ]
    first = command(folder, "history", "--kind", "log", "--json")["history"][0]
    assert first["start_time"] == "2011-03-21T12:00:00-05:00"
    assert (folder / "pvbed.db").read_bytes() == before


def test_an_import_is_signed_and_its_text_stays_text(tmp_path):
    with site_folder(tmp_path):
        pass
    points = zip(sweep_of().voltage, sweep_of().current, strict=True)
    path = write(tmp_path / "[red]a.csv", "V,I\n" + "".join(f"{v},{i}\n" for v, i in points))
    importing = "import", path, "--module", "B", "--at", "2011-03-21 12:00"
    assert "--by" in command(tmp_path, *importing, "--by", " ", status=2)
    reason = "\x1b[2J[bold]\n2011-01-01 00:00:00  XY" + " long" * 40
    command(tmp_path, *importing, "--by", "KL", "--reason", reason)
    flags = "--kind", "import", "--module", "B", "--from", "2011-03-21", "--to", "2011-03-21"
    lines = run("history", "--site", tmp_path, *flags).stdout.splitlines()
    assert "KL:  [2J[bold] 2011-01-01 00:00:00 XY long" in lines[0]
    assert any("Import 1 of [red]a.csv (curve): 1 row added" in line for line in lines)
    assert all(line.startswith("  ") for line in lines[1:]) and max(map(len, lines)) <= 100


def test_a_calibration_has_the_login_name_and_repeating_it_adds_nothing(tmp_path, monkeypatch):
    entry = "calibrate", "ghi", "--from", "2011-03-21", "--to", "2011-03-22", "--factor", 1.01
    monkeypatch.setenv("LOGNAME", "ann")
    with site_folder(tmp_path) as site:
        assert command(tmp_path, *entry, "--json")["calibrations"][0]["entered_by"] == "ann"
        monkeypatch.setenv("LOGNAME", "bob")
        assert "there already" in command(tmp_path, *entry)
        tamper(site, "UPDATE calibrations SET entered_by = ''")  # as release 0.1.0 stored it
        assert "there already" in command(tmp_path, *entry)
    assert len(command(tmp_path, "calibrate", "--json")["calibrations"]) == 1


def test_it_creates_no_database(tmp_path):
    assert "site.toml does not exist" in command(tmp_path, "history", status=1)
    run("init", tmp_path, "--simulated")
    assert command(tmp_path, "history") == "There are no entries."
    assert not list(tmp_path.glob("*.db*"))
