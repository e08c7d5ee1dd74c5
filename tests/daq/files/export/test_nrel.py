import csv
from datetime import timedelta

import numpy as np
import pytest

from daq.core.errors import PvbedError
from daq.core.fileio import whole_file
from daq.files.export import export_nrel
from daq.process.day import judge_day
from daq.store.queries.export import Selection
from tests.sites import MIDNIGHT, MODULES, MONDAY, NOON, rows, site_of, store_day, sweep_of

DEVIATION = "irradiance standard deviation of 1-second samples of 5-second average (W/m2)"
TITLES = f"""\
Time Stamp (local standard time) yyyy-mm-ddThh:mm:ss
POA irradiance CMP22 pyranometer (W/m2)|POA irradiance uncertainty (%)
PV module back surface temperature (degC)|PV module back surface temperature uncertainty (degC)
Isc (A)|Isc uncertainty (%)|Pmp (W)|Pmp uncertainty (%)|Imp (A)|Imp uncertainty (%)
Vmp (V)|Vmp uncertainty (%)|Voc (V)|Voc uncertainty (%)|FF (%FF)|FF uncertainty (%)
Change in CMP22 during I-V scan +/- W/m2|Change in Li-COR during I-V scan +/- W/m2
MT5 cabinet temperature (degC)|Dry bulb temperature (degC)|Dry bulb temperature uncertainty (degC)
Relative humidity (%RH)|Relative humidity uncertainty (%RH)
Atmospheric pressure (mb)|Atmospheric pressure uncertainty (%)
Precipitation (mm) accumulated daily total
Direct normal irradiance (W/m2)|Direct normal irradiance uncertainty (%)|Direct normal {DEVIATION}
Global horizontal irradiance (W/m2)|Global horizontal irradiance uncertainty (%)
Global horizontal {DEVIATION}
Diffuse horizontal irradiance (W/m2)|Diffuse horizontal irradiance uncertainty (%)
Diffuse horizontal {DEVIATION}
Solar QA residual (W/m2) = Direct*cos(zenith) + Diffuse Horiz. Global Horiz
PV module soiling derate|Daily Maintenance Start Time|Daily Maintenance End Time
Precipitation prior to daily maintenance (mm) accumulated daily total
Number of I-V curve data pairs (n)"""


def exported(database, out, sweep=lambda channel, time: sweep_of(), weather=None, **tables):
    site = site_of(database, **tables)
    store_day(site, sweep=sweep, **weather or {})
    judge_day(site, MONDAY)
    return export_nrel(database, out, Selection())


def read(path):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))


def test_the_file_is_as_section_3_describes(database, tmp_path):
    def sweep(channel, time):
        return sweep_of(10) if time < NOON else sweep_of(poa_after=798.5, poa_check_after=803.0)

    assert exported(database, tmp_path, sweep)[tmp_path / "Cocoa_A.csv"] == 7
    names, values, titles, first, *_ = read(tmp_path / "Cocoa_A.csv")
    assert (names[0], len(names)) == ("PV module identifier", 9)
    assert values == ["A", "Cocoa", "FL", "-5", "28.39", "-80.46", "12", "28.5", "180"]
    assert titles == TITLES.replace("\n", "|").split("|") and len(titles) == 42

    field = dict(enumerate(first, 1))
    curve = rows(database, "released_curves", module="A")[0]
    expected = {1: "2011-03-21T12:00:00", 2: "800.0", 4: "30.0", 5: "1.915", 6: "4.0000"}
    expected |= {8: f"{curve.p_mp:.4f}", 10: f"{curve.i_mp:.4f}", 12: f"{curve.v_mp:.4f}"}
    expected |= {14: f"{curve.v_oc:.4f}", 16: f"{100 * curve.p_mp / curve.i_sc / curve.v_oc:.2f}"}
    expected |= {
        18: "1.5",
        19: "3.0",
        20: "25.0",
        21: "20.0",
        23: "50.0",
        24: "3.464",
        25: "1013.0",
    }
    expected |= {
        27: "0.0",
        28: "700.0",
        31: f"{curve.ghi:.1f}",
        34: "100.0",
        37: "0.0",
        38: "-9999",
    }
    expected |= {39: "99:99", 40: "99:99", 41: "-9999", 42: "180"}
    assert {number: field[number] for number in expected} == expected
    points = np.array(first[42:], dtype=float)
    np.testing.assert_allclose(points, [*sweep_of().current, *sweep_of().voltage], atol=6e-5)


def test_excluded_weather_is_missing_in_fields_21_to_37(database, tmp_path):
    exported(database, tmp_path, weather={"ghi": 2000})
    assert {cell for row in read(tmp_path / "Cocoa_A.csv")[3:] for cell in row[20:37]} == {"-9999"}


def test_points_are_written_positive_whatever_the_tracers_convention(database, tmp_path):
    exported(database, tmp_path, lambda channel, time: sweep_of(current=-sweep_of().current))
    assert read(tmp_path / "Cocoa_A.csv")[3][42] == "4.000000"


def test_names_stay_text_in_the_file_and_its_name(database, tmp_path):
    (path,) = exported(database, tmp_path / "out", modules={'=x,"/../y': {"channel": 1}})
    assert path == tmp_path / "out" / "Cocoa_=x,%22%2F..%2Fy.csv"
    assert read(path)[1][:2] == ["'=x,\"/../y", "Cocoa"]


def test_a_new_tilt_gets_a_file_of_its_own(database, tmp_path):
    exported(database, tmp_path)
    site = site_of(database, MIDNIGHT + 86400, modules=MODULES | {"A": {"channel": 1, "tilt": 10}})
    tuesday = MONDAY + timedelta(1)
    store_day(site, tuesday)
    judge_day(site, tuesday)
    files = export_nrel(database, tmp_path, Selection(["A"]))
    assert [(path.name, read(path)[1][7]) for path in files] == [
        ("Cocoa_A.csv", "28.5"),
        ("Cocoa_A_2.csv", "10"),
    ]
    assert list(export_nrel(database, tmp_path, Selection(["B"], first=tuesday)).values()) == [12]
    with pytest.raises(PvbedError, match=r"no module Z\. The modules: A, B, C"):
        export_nrel(database, tmp_path, Selection(["Z"]))


def test_an_interrupted_file_leaves_the_old_one(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "a.csv") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]
