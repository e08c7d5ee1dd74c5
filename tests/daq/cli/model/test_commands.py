import json
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pvlib
import pytest

from daq.core.errors import PvbedError
from tests import commands
from tests.models import synthetic
from tests.models.beds import shared_site
from tests.processes import pvbed

LOCATION = [
    f"--set={value}" for value in ("latitude=39.74", "longitude=-105.18", "tilt=40", "azimuth=180")
]
XSI = ("--module", "xSi12922")


run = partial(commands.run, "model")
run_json = partial(commands.run_json, "model")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PVBED_SITE", raising=False)
    synthetic.matrix().to_csv("matrix.csv", index=False)
    synthetic.plant().to_csv("plant.csv", index=False)
    synthetic.field_year().loc["2021-06-21"].to_csv("day.csv", index_label="time")
    Path("true.json").write_text(json.dumps(synthetic.model().to_dict()))


@pytest.fixture
def site(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv(
        "PVBED_SITE",
        str(shutil.copytree(shared_site(tmp_path_factory.getbasetemp()), tmp_path / "site")),
    )


def test_a_matrix_without_a_site():
    command = "model fit sapm --file matrix.csv --cells-in-series 96 --json"
    coefficients = json.loads(pvbed(*command.split()).stdout)["coefficients"]
    ours, true = (
        pvlib.pvsystem.sapm(750, 47, m)["p_mp"] for m in (coefficients, synthetic.module())
    )
    assert ours == pytest.approx(true, rel=1e-4)
    assert not Path("pvbed.db").exists()


def test_a_matrix_as_a_spreadsheet_saves_it():
    matrix = synthetic.matrix().rename(columns={"irradiance": "G", "i_sc": "i_sc (mA)"})
    matrix["i_sc (mA)"] *= 1000
    matrix["temperature"] += 273.15
    matrix.to_csv("saved.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    options = "--column irradiance=G --unit temperature=K --leave-one-out --out m.json --plot m.svg"
    printed = run("fit", "nrel", "--file", "saved.csv", *options.split()).stdout
    assert "Leave-one-out RMSE" in printed and "<svg" in Path("m.svg").read_text(encoding="utf-8")
    result = run_json("predict", "--model", "m.json", "--at", "1000,25")
    assert result["i_sc"] == pytest.approx(synthetic.module()["Isco"])


def test_a_plant_without_a_site():
    synthetic.plant().assign(p_mp=lambda p: p["p_mp"] / 1000).set_axis(
        ["AC (kW)", *"GWT"], axis=1
    ).to_csv("p.csv")
    command = (
        "rate",
        "--file",
        "p.csv",
        "--power",
        "AC",
        "--irradiance",
        "G",
        "--wind",
        "W",
        "--temperature",
        "T",
    )
    output = run_json(*command)
    assert (round(output["rating"], 1), round(output["uncertainty"], 1)) == (1478.8, 38.3)
    assert (output["a"], output["points"], output["warnings"]) == (pytest.approx(1.4187), 400, [])
    result = run(*command, "--at", "1000,1,60", "--plot", "rate.png")
    assert "1493.3 +- 38.67 W" in result.stdout and "far outside the data" in result.stderr


def test_the_real_plant(reference_data):
    columns = "--power meter_power --irradiance met1_poa_pyranometer --wind met1_windspeed"
    path = reference_data / "weather/example_measured_data.csv"
    result = run_json("rate", "--file", path, *columns.split(), "--temperature", "met1_amb_temp")
    assert (result["points"], round(result["rating"])) == (354, 6_304_332)


def test_weather_from_a_csv_file_and_a_reference_day():
    day, options = (
        synthetic.field_year().loc["2021-06-21"],
        ("--model", "true.json", "--stamps", "instant"),
    )
    result = run_json(
        "predict",
        *options,
        "--file",
        "day.csv",
        *LOCATION,
        "--out",
        "power.csv",
        "--plot",
        "day.png",
    )
    assert result["energy"] == pytest.approx(day["p_mp"].sum() / 2, rel=1e-3)
    assert pd.read_csv("power.csv")["p_mp"].max() == pytest.approx(day["p_mp"].max(), rel=1e-3)

    placed = day.tz_localize(None).assign(
        latitude=39.74, longitude=-105.18, utc_offset=-7, tilt=40, azimuth=180
    )
    placed[["ghi", "dni", "dhi", "temp_air", "wind_speed", *placed.columns[-5:]]].to_csv(
        "nice.csv", index_label="time"
    )
    (nice,) = run_json("predict", *options, "--reference-day", "nice=nice.csv")["days"]
    assert (nice["kind"], nice["energy"]) == ("nice", pytest.approx(result["energy"], rel=1e-3))


def test_tmy3_and_epw_of_the_same_weather_agree():
    tmy3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    rows, location = pvlib.iotools.read_tmy3(tmy3)
    head = [
        "LOCATION,Zürich,,,,0,{latitude},{longitude},{TZ},{altitude}".format(**location),
        *["COMMENTS"] * 7,
    ]
    lines = [
        ",".join(
            map(
                str,
                [
                    1988,
                    1,
                    k // 24 + 1,
                    k % 24 + 1,
                    0,
                    "?",
                    r.temp_air,
                    0,
                    r.relative_humidity,
                    r.pressure * 100,
                ],
            )
        )
        + f",0,0,0,{r.ghi},{r.dni},{r.dhi},0,0,0,0,0,{r.wind_speed}{',0' * 13}"
        for k, r in enumerate(rows[:744].itertuples())
    ]
    Path("january.epw").write_text("\n".join(head + lines), encoding="cp1252")
    options = ("--model", "true.json", "--set", "tilt=36", "--set", "azimuth=180")
    year, january = (
        run_json("predict", "--file", path, *options) for path in (tmy3, "january.epw")
    )
    assert (len(year["months"]), year["coverage"]) == (12, 100)
    assert january["energy"] == pytest.approx(year["months"][0]["energy"], rel=2e-3)
    assert 1400 < year["energy"] / 219.7 < 1750  # Wh a watt, in North Carolina


def test_field_curves_and_spectra_from_files():
    curves = synthetic.field_year().query("poa_global > 50")
    curves.to_csv("curves.csv", index_label="time")
    Path("response.csv").write_text("nm,top\n350,0\n400,1\n900,1\n1000,0\n")
    reference = pvlib.spectrum.get_reference_spectra(range(300, 1101, 50))["global"]
    spectra = pd.DataFrame(
        [reference * light / 1000 for light in curves["poa_global"]], curves.index
    )
    spectra[5:].to_csv("spectra.csv", index_label="time")
    options = ("--spectral-response", "response.csv", "--spectra", "spectra.csv", *LOCATION)
    result = run_json("fit", "nrel", "--file", "curves.csv", *options, "--to", "2021-11-30")
    assert result["period"] == ["2021-01-01", "2021-11-30"]
    assert "5 rows have no measured spectrum within a minute." in result["warnings"]
    assert result["coefficients"]["i_sc0"] == pytest.approx(synthetic.module()["Isco"], rel=0.05)


def test_a_refit_is_stored_beside_the_first(site):
    cdte = ("--module", "CdTe75638")
    assert "No model is stored" in run("list").stdout
    assert (
        "stored as model 1"
        in run("fit", "sapm", *cdte, "--to", "2011-03-01", "--plot", "fit.png").stdout
    )
    assert run_json("fit", "sapm", *cdte, "--from", "2012-01-01")["number"] == 2
    assert run_json("fit", "sapm", *cdte, "--from", "2012-01-01")["number"] == 2
    before, after = run_json("list")["models"]
    assert (before["period"], after["period"][0]) == (["2011-01-26", "2011-02-25"], "2012-01-26")
    assert "2011-01-26 to 2011-02-25" in run("list", *cdte).stdout
    old, new = (run_json("predict", *cdte, *choice) for choice in (("--model", 1), ()))
    assert (new["model"], new["energy"] / old["energy"]) == (
        "sapm 2",
        pytest.approx(0.97, abs=0.01),
    )

    result = run_json(
        "validate",
        *cdte,
        "--model",
        1,
        "--model",
        "sapm",
        "--snow-day",
        "2011-04-07",
        "--shade",
        "60,120,10",
    )
    assert [row["model"] for row in result["summary"]] == ["sapm 1", "sapm 2"]
    assert (result["test_days"][0], result["test_days"][-1]) == ("2011-05-12", "2011-12-08")
    assert "CdTe75638" in Path(result["report"]).read_text(encoding="utf-8")


def test_the_sites_own_data(site):
    run("fit", "nrel", *XSI)
    output = run_json("predict", *XSI, "--at", "800,45", "--out", "curve.csv")
    assert pd.read_csv("curve.csv").prod(axis=1).max() == pytest.approx(output["p_mp"], rel=0.005)
    assert "cold-cloudy" in run("predict", *XSI, "--five-days", "--plot", "five.png").stdout
    tilted, wall = (
        run_json("predict", *XSI, "--irradiance=hdkr", "--to=2011-02-01", *overrides)
        for overrides in ((), ("--set=tilt=90",))
    )
    assert 0.5 < wall["energy"] / tilted["energy"] < 0.95

    (measured, _), modelled = run_json("energy")["modules"], run_json("predict", *XSI)
    assert modelled["energy"] == pytest.approx(measured["energy"], rel=0.01)
    result = run("energy", *XSI, "--plot", "energy.png")
    assert f"{measured['energy']:,.0f} +- " in result.stdout and "Longest gaps" in result.stdout
    assert run_json("rate", *XSI)["rating"] == pytest.approx(75, abs=1.5)

    unchanged, aged = (module["ratings"][1]["change"] for module in run_json("change")["modules"])
    assert (unchanged, aged) == pytest.approx((0, -3), abs=0.5)
    periods = ("--start-period", "2011-01-01/2011-03-01", "--end-period", "2012-01-01/2012-03-01")
    assert (
        f"{aged:+.2f}"
        in run("change", "--module", "CdTe75638", *periods, "--plot", "change.pdf").stdout
    )


def test_stamps_at_the_start_of_their_interval():
    day = synthetic.field_year().loc["2021-06-21"]
    day.shift(-15, freq="min").to_csv("start.csv", index_label="time")
    options = ("--model", "true.json", "--irradiance", "perez", "--stamps", "start", *LOCATION)
    run_json("predict", "--file", "start.csv", *options, "--out", "power.csv")
    assert pd.read_csv("power.csv")["p_mp"].tolist() == pytest.approx(day["p_mp"].tolist(), abs=0.5)


def test_energy_from_a_file():
    (result,) = run_json("energy", "--file", "day.csv", "--set", "area=1.7")["modules"]
    day = pd.read_csv("day.csv")
    assert result["efficiency"] == pytest.approx(
        100 * day["p_mp"].sum() / day["poa_global"].sum() / 1.7
    )
    assert result["performance_ratio"] is None and result["fit"] is None


@pytest.mark.parametrize(
    "command",
    ["fit adr", "predict --model true.json", "rate --min-irradiance 100", "energy"],
)
def test_a_line_that_cannot_be_read_is_reported(command):
    lines = synthetic.field_year().to_csv(index_label="time").splitlines()
    lines[5] += ",1,2"
    Path("year.csv").write_text("\n".join(lines))
    assert "year.csv, line 6 was left out" in run(*command.split(), "--file", "year.csv").stderr


def test_published_curves_of_another_site(site):
    commands.run("export", *XSI, "--out", "published", "--to", "2011-06-30")
    commands.run("init", "elsewhere", "--latitude", "50", "--longitude", "8", "--utc-offset", "1")
    commands.run("import", *Path("published").iterdir(), "--site", "elsewhere")
    options = ("--site", "elsewhere", *XSI)
    with pytest.raises(PvbedError, match="--location chooses another site: Cocoa"):
        run("fit", "nrel", *options)
    options += ("--location", "Cocoa")
    theirs, ours = (run_json("fit", "nrel", *o) for o in (options, (*XSI, "--to", "2011-06-30")))
    assert theirs["coefficients"]["v_oc0"] == pytest.approx(ours["coefficients"]["v_oc0"], rel=1e-3)
    in_plane, perez = (
        run_json("predict", *options, "--irradiance", i) for i in ("measured", "perez")
    )
    assert perez["energy"] == pytest.approx(in_plane["energy"], rel=0.02)


def test_refusals_are_plain(site):
    synthetic.matrix().query("temperature == 40").to_csv("one.csv")
    synthetic.plant().assign(wind_speed=1).to_csv("still.csv")
    synthetic.field_year()[:48].tz_localize(None).to_csv("naive.csv", index_label="time")
    Path("empty.csv").write_text("p_mp,poa_global,wind_speed,temp_air\n")
    Path("cut.epw").write_text("LOCATION,a,b\n")
    for command, reason in {
        "fit adr --file one.csv": "Too few points",
        "fit adr --file plant.csv": "lacks the columns i_sc|no column of times",
        "fit nrel --file day.csv --column i_sc=Amps": "Amps",
        "rate --file still.csv": "wind speed is constant",
        "rate --file empty.csv": "has no rows",
        "rate --file matrix.csv": "p_mp",
        "predict --model true.json --file naive.csv": "--utc-offset",
        "predict --model true.json --file day.csv --irradiance perez": "latitude.*--set",
        "predict --model true.json --file cut.epw": "cannot be read as EPW",
        "predict --model day.csv --at 800,45": "is not JSON",
        "predict --module xSi12922": "no stored model",
        "predict --module xSi12922 --model true.json --irradiance perez --to 2000-01-01": "empty",
        "fit sapm --module nobody": "It has xSi12922, CdTe75638",
        **{
            f"{c} --module xSi12922 --from 2030-01-01": "period is empty"
            for c in ("fit sapm", "rate", "validate")
        },
        "energy --from 2030-01-01": "No module has a result.*period is empty",
        "change --to 2011-02-01": "Too few points",
    }.items():
        with pytest.raises(PvbedError, match=reason):
            run(*command.split())
    for command in (
        "fit sapm",
        "fit sapm --file matrix.csv",
        "fit adr --file matrix.csv --spectra x",
        "rate --at 1000",
        "rate --plot x.doc",
        "energy --plot x.png",
        "change --start-period x",
        "energy --set tilt=200",
        "energy --set colour=1",
        "energy --column colour=red",
        "rate --file plant.csv --module xSi12922",
        "predict --model true.json --at 5000,25",
        "predict --module xSi12922 --model true.json --set tilt=90 --irradiance measured",
    ):
        run(*command.split(), status=2)
