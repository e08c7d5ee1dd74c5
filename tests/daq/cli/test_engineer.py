"""`exclude`, `calibrate`, `explain` and `verify`."""

import math
import shutil
import subprocess
import sys
from datetime import timedelta

import pytest

from daq.core.code_digest import PACKAGES
from daq.core.errors import PvbedError
from daq.store.deployments import channel_id
from daq.store.exclusions import EVER, Exclusion, Signature, add_exclusion
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import PowerMean
from tests.commands import command, site_folder
from tests.processes import ROOT
from tests.sites import MONDAY, NOON, count, rows, store_day, store_sweeps, sweep_of

SIGNED = ("--by", "AB", "--reason", "Scaffolding")
TUESDAY = MONDAY + timedelta(1)
YEAR = ("--from", "2010-03-22", "--to", MONDAY)


@pytest.fixture
def site(tmp_path):
    with site_folder(tmp_path) as site:
        for day in (MONDAY, TUESDAY):
            store_day(site, day)
        with site.database.write() as connection:
            key = channel_id(connection, site.site_id, "mt5", 1)
            means = [TimedPower(key, NOON + 300 * n, 300, PowerMean(20, 100)) for n in range(3)]
            add_power_means(connection, site.site_id, site.location, means)
        command(tmp_path, "qa")
        yield site


def released(site):
    return {(row.module, row.time) for row in rows(site.database, "released_curves")}


@pytest.mark.parametrize(
    ("flags", "gone", "power", "weather"),
    [
        (("--date", MONDAY), lambda module, hour: hour < 12, [False] * 3, 288),
        (("--module", "B"), lambda module, hour: module == "B", [True] * 3, 0),
        (("--from", TUESDAY), lambda module, hour: hour > 12, [True] * 3, 288),
        (
            ("--from", "2011-03-21 12:00", "--to", "2011-03-21T12:04"),
            lambda module, hour: hour == 0,
            [True, False, True],
            0,
        ),
    ],
)
def test_an_exclusion_leaves_release_and_can_be_undone(site, tmp_path, flags, gone, power, weather):
    before = released(site)
    for _ in range(2):
        assert "Exclusion 1 is in force" in command(tmp_path, "exclude", *flags, *SIGNED)
    assert (
        before - released(site) == {c for c in before if gone(c[0], (c[1] - NOON) / 3600)} != set()
    )
    assert [row.released for row in rows(site.database, "mpp_power")] == power
    assert len(rows(site.database, "weather", verdict="excluded")) == weather
    command(tmp_path, "exclude", "--undo", 1, "--by", "CD", "--reason", "Wrong roof")
    assert released(site) == before
    assert rows(site.database, "weather", verdict="excluded") == []
    assert "AB Scaffolding by CD: Wrong roof" in command(tmp_path, "exclude")


def test_the_weather_alone_can_be_excluded(site, tmp_path):
    before = released(site)
    command(tmp_path, "exclude", "--date", MONDAY, "--weather", *SIGNED)
    assert released(site) == before
    seen = {
        (row.day, row.ghi is None, row.u_ghi is None)
        for row in rows(site.database, "curves", module="A")
    }
    assert seen - {(TUESDAY, False, True)} == {(MONDAY, True, True), (TUESDAY, False, False)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("calibrate", "--shift", 2), "Give the SENSOR"),
        (("exclude", "--date", MONDAY), "--by and --reason"),
        (("exclude", "--module", "D", *SIGNED), "The modules: A, B, C"),
        (("exclude", "--module", "", *SIGNED), "The modules: A, B, C"),
        (("exclude", "--to", MONDAY, *SIGNED), "--date or --from"),
        (("exclude", "--from", TUESDAY, "--to", MONDAY, *SIGNED), "must end after"),
        (("exclude", "--from", "21/3/2011", *SIGNED), "not a date such as"),
        (("calibrate", "poa", *YEAR), "not one of poa_global"),
        (("calibrate", "ghi", *YEAR, "--factor", 9.02), "multiplies the reading"),
        (("calibrate", "ghi", *YEAR, "--factor", "nan"), "not a number"),
        (("calibrate", "ghi", *YEAR, "--channel", 1), "no tracer or channel"),
        (("calibrate", "current", *YEAR, "--channel", 7), "channels [1, 2, 3]"),
        (("calibrate", "current", *YEAR, "--shift", 0.1), "--shift"),
        (("calibrate", "ghi", "--factor", 1.01), "--from and --to"),
        (("explain", "--module", "A"), "CURVE_ID"),
    ],
)
def test_wrong_usage_is_named_and_stores_nothing(tmp_path, arguments, message):
    with site_folder(tmp_path) as site:
        assert message in command(tmp_path, *arguments, status=2)
        assert count(site.database, "exclusions") + count(site.database, "calibrations") == 0


def test_a_late_calibration_corrects_its_period_and_explain_shows_it(site, tmp_path):
    def raw():
        with site.database.read() as connection:
            return connection.exec_driver_sql(
                "SELECT * FROM sweeps JOIN sweep_points ON id = sweep_id"
            ).all()

    before = raw()
    poa = ("calibrate", "poa_global", *YEAR, "--sensitivity", 8.8, "--uncertainty", 1.1)
    poa += ("--programmed", 9.02)
    command(tmp_path, *poa, "--certificate", "wrong")
    assert "1 day was judged again" in command(tmp_path, *poa, "--certificate", "K-17")
    assert "there already" in command(tmp_path, *poa, "--certificate", "K-17")
    command(tmp_path, "calibrate", "current", *YEAR, "--channel", 2, "--factor", 1.01)
    seen = {
        (c.day, c.module, round(c.poa_global), round(c.i_sc, 2))
        for c in rows(site.database, "curves")
    }
    assert seen >= {(MONDAY, "A", 820, 4), (MONDAY, "B", 820, 4.04), (TUESDAY, "B", 800, 4)}
    assert (len(seen), raw()) == (6, before)
    assert len(command(tmp_path, "calibrate", "--json")["calibrations"]) == 3

    # The provenance is that of the settings which made the values, not of today's.
    with (tmp_path / "site.toml").open("a") as settings:
        settings.write("\nweather_specs = { precipitation = 50 }")
    provenance = command(
        tmp_path, "explain", "--module", "A", "--time", "2011-03-21 12:10", "--json"
    )
    assert (provenance["time"], provenance["verdict"]) == ("2011-03-21T12:00:00-05:00", "released")
    assert (provenance["raw"]["poa_before"], provenance["values"]["poa_global"]) == (
        800,
        pytest.approx(820),
    )
    assert [entry["certificate"] for entry in provenance["calibrations"]] == ["K-17"]
    assert (len(provenance["curve_verdicts"]), len(provenance["budgets"])) == (10, 15)
    assert 1.1 in [term["value"] for term in provenance["budgets"]["poa_global"]["terms"]]
    for quantity, budget in provenance["budgets"].items():
        summed = 2 * math.hypot(*(term["standard"] for term in budget["terms"]))
        assert summed == pytest.approx(provenance["values"][f"u_{quantity}"])
    printed = command(tmp_path, "explain", provenance["curve_id"])
    assert "poa_global of mt5 K-17 2010-03-22 to 2011-03-21 1.025" in printed


def test_explain_says_why_a_curve_is_not_released(site, tmp_path):
    store_sweeps(site, [(1, NOON + 60, sweep_of(poa_after=900.0))])
    asked = ("explain", "--module", "A", "--time", "2011-03-21 12:01")
    assert "Pending" in (printed := command(tmp_path, *asked)) and "pvbed qa" in printed
    command(tmp_path, "exclude", "--module", "A", *SIGNED)
    printed = command(tmp_path, *asked)
    for part in ("the light changed during the sweep", "100 <= 5 W/m2 ! failed", "| Scaffolding"):
        assert part in printed
    assert "no curve within an hour" in command(tmp_path, *asked[:-1], "2011-03-21 02:00", status=1)
    assert "no curve 999" in command(tmp_path, "explain", 999, status=1)


def test_verify_names_each_changed_file_until_the_release_is_accepted(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package)

    def verify(*flags):
        arguments = [sys.executable, "-m", "daq", "verify", *flags]
        done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        return done.returncode, done.stdout

    with site_folder(tmp_path):
        assert "not evaluated" in command(tmp_path, "verify")
        assert "is the code accepted by AB" in command(tmp_path, "verify", "--accept", "--by", "AB")
    with (tmp_path / "daq" / "qa" / "limits.py").open("a") as file:
        file.write("\n")
    (tmp_path / "daq" / "extra.py").touch()
    (tmp_path / "simulators" / "mt5.py").unlink()
    status, printed = verify()
    assert status == 1
    assert "daq/extra.py is new, daq/qa/limits.py is changed, simulators/mt5.py is gone" in printed
    assert verify("--accept", "--by", "AB")[0] == 0


def test_an_entry_has_one_json_shape_in_every_command(site, tmp_path):
    for kind, entering in {
        "calibrations": ("calibrate", "poa_global", *YEAR, "--factor", 1.01),
        "exclusions": ("exclude", "--date", MONDAY, *SIGNED),
    }.items():
        entered = command(tmp_path, *entering, "--json")
        counts = "days_judged", "verdicts_changed", "other_verdicts_changed", "values_changed"
        assert entered["days_judged"] >= 1
        assert entered[kind][0]["end_time"] == "2011-03-22T00:00:00-05:00"
        assert command(tmp_path, entering[0], "--json") == entered | dict.fromkeys(counts, 0)
        provenance = command(
            tmp_path, "explain", "--module", "A", "--time", "2011-03-21 12:00", "--json"
        )
        ((explained,), (listed,)) = provenance[kind], entered[kind]
        assert explained.items() <= listed.items() and listed.keys() - explained.keys() <= {
            "number",
            "undone",
        }


def test_only_an_entry_is_said_to_be_stored_when_judging_fails(site, tmp_path, monkeypatch):
    def fail(*_):
        raise PvbedError("The disk is full.")

    monkeypatch.setattr("daq.process.reprocess.judge_days", fail)
    assert "is stored" in command(tmp_path, "exclude", "--date", MONDAY, *SIGNED, status=1)
    assert command(tmp_path, "report", "--date", MONDAY, status=1) == "The disk is full."


def test_a_calibration_with_a_wrong_period_can_be_undone(site, tmp_path):
    entry = "calibrate", "poa_global", "--from", MONDAY, "--factor", 1.03
    command(tmp_path, *entry, "--to", "2021-03-21")
    assert "replaces calibration 1" in command(tmp_path, *entry, "--to", MONDAY)
    assert "--reason" in command(tmp_path, "calibrate", "--undo", 1, "--by", "AB", status=2)
    assert "no calibration 3" in command(tmp_path, "calibrate", "--undo", 3, *SIGNED, status=1)
    command(tmp_path, "calibrate", "--undo", 1, *SIGNED)
    seen = {(curve.day, round(curve.poa_global)) for curve in rows(site.database, "curves")}
    assert seen == {(MONDAY, 824), (TUESDAY, 800)}
    assert "by AB: Scaffolding" in command(tmp_path, "calibrate")


def test_an_exclusion_whose_command_was_cut_short_is_not_exported(site, tmp_path):
    with site.database.write() as connection:
        cut_short = Exclusion(EVER, None, Signature("AB", "Cracked", NOON), "B")
        add_exclusion(connection, site.site_id, site.location, cut_short)
    command(tmp_path, "export")
    assert sorted(path.stem for path in tmp_path.glob("export/*.csv")) == ["Cocoa_A", "Cocoa_C"]
