"""Checks every real logger file against its stated row count and an independent reader."""

import warnings

import numpy as np
import pytest
import toa5

from daq.files.tables import OptionError, TableOptions, open_table, summarise

# The complete rows, as the files' sources state them, and the start of each expected warning.
FILES = {
    "logger-files/cr1000_arrays_duplicate.dat": (7984, "repeated time stamps: 1,"),
    "logger-files/cr1000_excel_bom.csv": (188, "dates were read day first", "clock jumps forward"),
    "logger-files/cr1000_met_15min.dat": (1344,),
    "logger-files/cr1000_no_record_column.dat": (1366, "gaps: 2,"),
    "logger-files/cr1000_very_wide.dat": (3,),
    "logger-files/cr1000x_2d_arrays.dat": (8,),
    "logger-files/cr1000x_overlapping_download.dat": (3227, "clock jumps", "repeated time stamps"),
    "logger-files/cr3000_excel_tabs.dat": (3705,),
    "logger-files/cr3000_radiometers_record_steps_back.dat": (296, "line 300", "gaps", "restarts"),
    "logger-files/cr310_weather.dat": (9,),
    "logger-files/cr6_10hz_subsecond.dat": (565,),
    "logger-files/cr6_partial_last_line.dat": (6, "clock jumps forward", "line 11 is rejected"),
    "logger-files/twin_cr1000_daily.toa5.dat": (57,),
    "logger-files/twin_cr1000_daily.tob1.dat": (57,),
    "weather/MET_2015_11_11.dat": (1351,),
    "weather/Baseline6kW_2015_11_11.dat": (1351,),
    "weather/midc_raw_20181018.txt": (1440,),
    "weather/example_measured_data.csv": (1440,),
}
BEYOND_THE_PEER = ("excel", "tob1", "partial", "weather/")


def whole(path):
    (chunk,) = (chunk for chunk in open_table(path).chunks(max_rows=10**6) if len(chunk))
    return chunk


@pytest.mark.parametrize("name", FILES)
def test_rows_and_warnings(reference_data, name):
    rows, *expected = FILES[name]
    summary = summarise(reference_data / name)
    assert summary.rows == rows
    assert len(summary.warnings) == len(expected), summary.warnings
    assert all(map(str.startswith, summary.warnings, expected)), summary.warnings


def test_no_logger_file_is_left_out(reference_data):
    present = {f"logger-files/{path.name}" for path in (reference_data / "logger-files").iterdir()}
    assert present - FILES.keys() == {"logger-files/SOURCES.md"}


@pytest.mark.parametrize("name", [n for n in FILES if not any(w in n for w in BEYOND_THE_PEER)])
def test_agrees_with_pytoa5(reference_data, name):
    with warnings.catch_warnings(action="ignore"):  # of column names that it finds unusual
        theirs = toa5.read_pandas(reference_data / name, col_trans=lambda column: column.name)
    ours = whole(reference_data / name)
    np.testing.assert_array_equal(ours.times, theirs.index.to_numpy("datetime64[us]"))
    assert {column.name for column in (*ours.numbers, *ours.texts)} == set(theirs.columns)
    for column, values in ours.numbers.items():
        expected = theirs[column.name].to_numpy(float, copy=True)
        if column.name != "RECORD":  # the peer keeps the markers
            expected[np.isinf(expected) | np.isin(expected, (-9999, -7999, 7999))] = np.nan
        np.testing.assert_allclose(values, expected, rtol=1e-14, err_msg=column.name)
    for column, cells in ours.texts.items():
        written = theirs[column.name].dropna().astype(str).str.strip().tolist()
        assert [cell for cell in cells if cell not in ("", "NAN")] == written


def test_a_tob1_file_equals_its_toa5(reference_data):
    text, binary = (
        whole(reference_data / f"logger-files/twin_cr1000_daily.{kind}.dat")
        for kind in ("toa5", "tob1")
    )
    np.testing.assert_array_equal(binary.times, text.times)
    np.testing.assert_equal(binary.numbers, text.numbers)
    assert binary.texts == text.texts and len(text.numbers) + len(text.texts) == 23


def test_four_days_of_january_could_be_four_months(reference_data):
    path = reference_data / "weather/rmis_weather_data.csv"
    with pytest.raises(OptionError, match="could be 2022-01-02 or 2022-02-01"):
        summarise(path)
    assert summarise(path, TableOptions(day_first=False)).last == "2022-01-04T23:55:00"
