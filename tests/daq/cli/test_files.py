"""Runs `inspect`, `import` and `export` as a user types them."""

import pytest

from daq.core.errors import PvbedError
from tests.commands import run, run_json
from tests.files import nrel_head, nrel_row, write
from tests.processes import pvbed
from tests.sites import sweep_of

WEATHER = "Time;G (kW/m2)\n01/02/2024 12:00;0,5\n01/02/2024 12:01;dark\n01/02/2024 12:02;0,25\n"


@pytest.fixture
def site(tmp_path):
    run("init", tmp_path / "site")
    return tmp_path / "site"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.mark.soak
def test_the_demos_export_survives_an_empty_site(tmp_path):
    run("demo", "--days", 1, "--dir", tmp_path / "demo")
    files = sorted((tmp_path / "demo" / "export").iterdir())
    for name, flags in (("elsewhere", ["--latitude", 50]), ("same", ["--simulated"])):
        site = tmp_path / name
        run("init", site, *flags)
        added = [file["added"] for file in run_json("import", *files, "--site", site)["files"]]
        run("qa", "--site", site)
        run("export", "--site", site)
        assert len(files) >= 10 and min(added) > 0
        assert contents(site / "export") == contents(tmp_path / "demo" / "export")
    again = run_json("import", *files, "--site", tmp_path / "demo")["files"]
    assert [(file["added"], file["present"]) for file in again] == [(0, n) for n in added]

    comparison = run_json("inspect", files[0], "--compare")["comparison"]
    assert comparison["p_mp"]["within_1_percent"] == added[0]
    assert abs(comparison["p_mp"]["largest"]) < 0.05


def test_each_ambiguity_names_its_flag_until_the_file_is_in(site, tmp_path):
    command = ["import", write(tmp_path / "a.csv", WEATHER), "--site", site]
    for named, flags in [
        ("--column ghi=NAME", ["--column", "ghi=G"]),
        ("--day-first or --month-first", ["--day-first"]),
        ("--utc-offset", ["--utc-offset", "-5"]),
    ]:
        assert named in run(*command, status=1).stderr
        command += flags
    done = run(*command)
    assert "line 3 is rejected: 'dark'" in done.stderr
    assert "weather 2 0 1" in " ".join(done.stdout.split()) and "pvbed qa" in done.stdout

    elsewhere = "--database", site / "pvbed.db", "--out", site / "copy"
    assert "not judged yet" in run("export", *elsewhere, "--format", "csv").stderr
    run("export", "--site", site, "--format", "csv", "--all")
    assert ",500.0," in (site / "export" / "weather.csv").read_text()


def test_one_bad_file_does_not_stop_the_others(site, tmp_path):
    good = write(tmp_path / "good.csv", nrel_head() + nrel_row() + "junk\r\n")
    worthless = write(tmp_path / "worthless.csv", nrel_head() + "junk\r\n")
    done = run_json("import", tmp_path / "absent", worthless, good, "--site", site, status=1)
    absent, worthless, good = done["files"]
    assert "Cannot read" in absent["error"] and "every row is rejected" in worthless["error"]
    assert (good["added"], good["error"], good["rejections"][0]["line"]) == (1, None, 5)


def test_files_of_an_earlier_export_are_pointed_out(site, tmp_path):
    text = nrel_head() + nrel_row() + nrel_row("2013-04-21T12:00:00")
    run("import", write(tmp_path / "a.csv", text), "--site", site)
    command = "export", "--site", site, "--format", "parquet", "--location", "Eugene"
    assert run(*command).stderr == ""
    assert "month=2013-03" in run(*command, "--from", "2013-04-01").stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["export", "--all"],
        ["inspect", "a.csv", "--column", "ghi"],
        ["inspect", "a.csv", "--decimal", ";"],
        ["inspect", "a.csv", "--plot", "a.csv"],
        ["import", "a.csv", "--utc-offset", "nan"],
        ["import", "a.csv", "--at", "2024-01-01"],
        ["import", "a.csv", "--poa", "inf"],
        ["import", "a.csv", "--temp-module", "nan"],
        ["import", "a.csv", "b.csv", "--at", "2024-01-01T12:00"],
    ],
)
def test_wrong_usage(arguments):
    run(*arguments, status=2)


def test_inspect_needs_no_site(tmp_path):
    path = write(tmp_path / "a.csv", nrel_head() + nrel_row() * 2 + nrel_row("2013-03-22T08:00:00"))
    summary = run_json("inspect", path)
    assert (summary["format"], summary["rows"], len(summary["columns"])) == ("nrel", 3, 42)
    assert (summary["first"], summary["last"]) == (
        "2013-03-21T12:00:00-08:00",
        "2013-03-22T08:00:00-08:00",
    )
    assert summary["warnings"] == [
        "repeated time stamps: 1, the first at line 5 (2013-03-21T12:00:00-08:00)"
    ]
    # The file's points are of a 4 A module, and its Pmp is 119.2345 W.
    comparison = run_json("inspect", path, "--compare")["comparison"]
    ours = float((sweep_of().voltage * sweep_of().current).max())
    assert comparison["p_mp"]["median"] == pytest.approx(100 * (ours / 119.2345 - 1), abs=0.1)
    assert (comparison["i_sc"]["compared"], comparison["i_sc"]["within_1_percent"]) == (3, 3)
    assert "'xSi12922' in 'Eugene'" in run("inspect", path, "--compare").stdout
    with pytest.raises(PvbedError, match="cannot be plotted"):
        run("inspect", path, "--plot", tmp_path / "a.png")
    assert "--day-first" in pvbed("inspect", write(path, WEATHER), status=1).stderr


def test_inspect_fits_and_plots_a_curve(reference_data, tmp_path):
    curve = run_json("inspect", reference_data / "curves/IV_5M_1.csv")["curve"]
    assert (curve["i_sc"], curve["problems"]) == (pytest.approx(9.2736, rel=1e-3), [])
    done = run("inspect", reference_data / "curves/IV_step3.csv", "--plot", tmp_path / "a.png")
    assert "p_mp" in done.stdout and "The curve has steps" in done.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
