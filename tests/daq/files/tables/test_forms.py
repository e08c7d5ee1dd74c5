"""An ordinary file gives the same result as a clean one, or names the ambiguity."""

import codecs
import re
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.core.errors import PvbedError
from daq.files.formats.options import ReadOptions
from daq.files.frames import read_frame, read_quantities
from daq.files.tables import OptionError, TableOptions, open_table, summarise

HEADER = "Time,GHI (W/m2),Air temp (°C)\n"
ROWS = ["2024-03-12 23:55:00,512.5,20.25\n", "2024-03-13 00:00:00,1020.125,-1.5\n"]
ROWS += ["2024-03-13 00:05:00,,21\n"]
CLEAN = HEADER + "".join(ROWS)
TIMES = ["2024-03-13T06:55", "2024-03-13T07:00", "2024-03-13T07:05"]
VALUES = [[512.5, 20.25], [1020.125, -1.5], [np.nan, 21]]
COLUMNS = {"ghi": "GHI", "temp_air": "Air temp"}
TOA5 = (
    '"TOA5","Roof","CR1000","1","Std.32","CPU:a.CR1","7","Sec5"\n"TIMESTAMP","GHI","Air temp"\n'
    '"TS","W/m^2","Deg C"\n"","Avg","Smp"\n'
)
LOGGED = TOA5 + re.sub(r"(?m)^([^,]+)", r'"\1"', "".join(ROWS)).replace(",,", ',"NAN",')


def dated(form, text=CLEAN):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", form, text)


FORMS = {
    "clean": CLEAN,
    "TOA5": LOGGED,
    "UTF-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "UTF-8 encoded twice": CLEAN.encode().decode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas in quotes": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": CLEAN.replace("1020.125", '"1,020.125"'),
    "CR LF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "titles": "Roof station\nExported,2024-04-01\n\n" + CLEAN,
    "titles above TOA5": "Roof station\n" + LOGGED,
    "notes under the TOA5 line": LOGGED.replace('"TIMESTAMP"', 'Checked\n"TIMESTAMP"'),
    "dashes for units": HEADER + "-,-,-\n" + "".join(ROWS),
    "units in a row": "Time,GHI,Air temp\n,W/m2,degC\n" + "".join(ROWS),
    "padded rows": CLEAN.replace("\n", ",,,\n"),
    "padded cells": CLEAN.replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "letter case and spaces": CLEAN.replace("GHI", " ghi ").replace("Air temp", "AIR_TEMP"),
    "zero bytes": HEADER + ROWS[0] + "\0" * 5000 + "".join(ROWS[1:]) + "\0" * 512,
    "a second header": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "a second header with a mark": HEADER + ROWS[0] + "\ufeff" + HEADER + "".join(ROWS[1:]),
    "a second TOA5 header": LOGGED.replace('"2024-03-13 00:05', TOA5 + '"2024-03-13 00:05'),
    "a cut last line": CLEAN + "2024-03-13 00:10:00,51",
    "a TOA5 cut in its stamp": LOGGED + '"2024-03-13 00:1',
    "day first": dated(r"\3/\2/\1"),
    "day first with dots": dated(r"\3.\2.\1"),
    "month first": dated(r"\2/\3/\1"),
    "month by name": dated(r"\3-Mar-\1"),
    "no seconds": CLEAN.replace(":00,", ","),
    "midnight as a bare date": CLEAN.replace(" 00:00:00", ""),
    "24:00": CLEAN.replace("13 00:00:00", "12 24:00:00"),
    "twelve hours": CLEAN.replace("23:55:00", "11:55 PM").replace(" 00:0", " 12:0")
    .replace(":00,", ":00 AM,"),
    "fractions of a second": CLEAN.replace(":00,", ":00.000,"),
    "date and time apart": "Date," + re.sub(r"(\d) (\d)", r"\1,\2", CLEAN),
    "NAN": CLEAN.replace(",,", ",NAN,"),
    "-7999": CLEAN.replace(",,", ",-7999,"),
    "-9999": CLEAN.replace(",,", ",-9999.0,"),
    "INF": CLEAN.replace(",,", ",-INF,"),
}  # fmt: skip


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def assert_clean(frame):
    assert frame.index.strftime("%Y-%m-%dT%H:%M").tolist() == TIMES
    np.testing.assert_allclose(frame.to_numpy(), VALUES, rtol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(write, form):
    assert_clean(read_quantities(write(FORMS[form]), ReadOptions(columns=COLUMNS, utc_offset=-7)))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(":00,", ":00-07:00,"),
        CLEAN.replace(":00,", ":00 -0700,"),
        CLEAN.replace("Time", "Time (UTC-7)"),
        CLEAN.replace(":00,", ":00-07:00,").replace("00:05:00-07:00", "07:05:00Z"),
    ],
)
def test_a_stated_offset_needs_no_option(write, text):
    assert_clean(read_quantities(write(text), ReadOptions(columns=COLUMNS)))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Only a title"])
    sheet = book.create_sheet("Data")
    sheet.append(HEADER.strip().split(","))
    for row, values in zip(ROWS, VALUES, strict=True):
        sheet.append([datetime.fromisoformat(row[:19]), *(v if v == v else None for v in values)])
    book.save(tmp_path / "named.dat")
    assert_clean(
        read_quantities(tmp_path / "named.dat", ReadOptions(columns=COLUMNS, utc_offset=-7))
    )
    book.copy_worksheet(sheet)
    book.save(tmp_path / "named.dat")
    with pytest.raises(OptionError, match="tables on 2 sheets"):
        summarise(tmp_path / "named.dat")
    assert summarise(tmp_path / "named.dat", TableOptions(sheet="data")).rows == 3


def test_fractions_of_a_second_are_kept(write):
    summary = summarise(write("Time,x\n2024-03-12 10:00:00.05,1\n2024-03-12 10:00:00.1,2\n"))
    assert (summary.first[17:], summary.last[17:]) == ("00.050000", "00.100000")


@pytest.mark.parametrize(
    ("title", "quantity", "written", "value"),
    [
        ("x (kW/m2)", "ghi", "0.5", 500),
        ("x \uff08kW/m2\uff09", "ghi", "0.5", 500),
        ("x [kPa]", "pressure_mbar", "101.3", 1013),
        ("x (°F)", "temp_air", "68", 20),
        ("x (mA)", "current", "250", 0.25),
    ],
)
def test_units_are_converted(write, title, quantity, written, value):
    path = write(f"n,{title}\n1,{written}\n")
    frame = read_frame(path, ReadOptions(columns={quantity: "x"}), [quantity])
    assert frame[quantity].item() == pytest.approx(value)


@pytest.mark.parametrize("title", ["x (mV)", "x (Wh/m2)", "x_kW/m2", "x_mV", "x kW m-2", "x_kWm2"])
def test_a_foreign_or_hinted_unit_is_refused(write, title):
    with pytest.raises(OptionError) as raised:
        read_frame(write(f"n,{title}\n1,2\n"), ReadOptions(columns={"ghi": title}), ["ghi"])
    assert raised.value.option == "units"


@pytest.mark.parametrize(
    ("text", "option", "settled", "first"),
    [
        ("t,x\n01/02/2024 10:00,1\n", "day_first", {"day_first": True}, "2024-02-01T10:00:00"),
        ("t;x\n2024-02-01 10:00;1,500\n", "decimal", {"decimal": ","}, "2024-02-01T10:00:00"),
        ("a,b\n2024-02-01,2024-02-02\n", "time", {"time": ("b",)}, "2024-02-02T00:00:00"),
    ],
)
def test_an_ambiguity_names_its_option(write, text, option, settled, first):
    with pytest.raises(OptionError) as raised:
        summarise(write(text))
    assert raised.value.option == option
    assert summarise(write(text), TableOptions(**settled)).first == first


def test_times_without_a_zone_are_not_guessed(write):
    with pytest.raises(OptionError, match=r"line 2: .* does not say which zone"):
        read_quantities(write(CLEAN), ReadOptions(columns=COLUMNS))


def test_dates_in_both_orders_are_refused(write):
    with pytest.raises(OptionError, match="day or the month"):
        summarise(write("t,x\n13/02/2024 10:00,1\n02/14/2024 10:00,1\n"))


@pytest.mark.parametrize(
    "second", ["Time,GHI (kW/m2),Air temp (°C)\n", "Time,Air temp (°C),GHI (W/m2)\n"]
)
def test_a_second_header_with_other_columns_stops_the_reading(write, second):
    with pytest.raises(PvbedError, match=r"line 5: .* other columns or units"):
        summarise(write(CLEAN + second + ROWS[0]))


def test_a_second_toa5_header_with_other_units_stops_the_reading(write):
    with pytest.raises(PvbedError, match="other columns or units"):
        summarise(write(LOGGED + LOGGED.replace("W/m^2", "kW/m^2")))


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("2024-02-30 00:00:00,1,2", "is not a time"),
        ("2024-03-13 25:00:00,1,2", "no such time of day"),
        ("2024-03-13 00:01:00,1_0,2", "'1_0' in 'GHI (W/m2)' is not a number"),
        ("2024-03-13 00:01:00,1", "2 cells for 3 columns"),
        ("2024-03-13 00:01:00,1,5,2", "4 cells for 3 columns"),
        ('2024-03-13 00:01:00,"1,2', "a quote is not closed"),
        ("2024-03-13 00:01:00,1,2\0\0", "zero bytes"),
    ],
)
def test_a_bad_row_is_rejected_alone(write, line, reason):
    (chunk,) = open_table(write(HEADER + ROWS[0] + line + "\n" + "".join(ROWS[1:]))).chunks()
    ((number, why),) = chunk.rejected
    assert (chunk.lines.tolist(), number) == ([2, 4, 5], 3) and reason in why


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no table"),
        (b"x" * 1_000_001, "limit of 1,000,000 characters"),
        (b"1," * 50_001, "limit of 50,000 columns"),
        (b"\x1f\x8b\x08", "Unpack it"),
        (b"PK\x03\x04junk", "not a valid xlsx"),
        (bytes(range(256)) * 9, "not a table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_refused(write, content, message):
    with pytest.raises(PvbedError, match=message):
        summarise(write(content))


def test_repeats_restarts_and_jumps_are_distinguished(write):
    rows = [(0, 1), (1, 2), (1, 2), (2, 3), (3, 4), (30, 5), (31, 0), (32, 1), (20, 2), (21, 3)]
    text = "".join(f"2024-03-13 10:{minute:02},{record}\n" for minute, record in rows)
    assert summarise(write("TIMESTAMP,RECORD\n" + text)).warnings == (
        "clock jumps back: 1, the first at line 10 (2024-03-13T10:20:00)",
        "clock jumps forward: 1, the first at line 7 (2024-03-13T10:30:00)",
        "repeated time stamps: 1, the first at line 4 (2024-03-13T10:01:00)",
        "restarts of the record number: 1, the first at line 8 (2024-03-13T10:31:00)",
    )


@given(st.sampled_from([CLEAN, LOGGED]), st.integers(0, 250), st.integers(0, 30), st.binary())
def test_damage_never_crashes_the_reader(tmp_path_factory, text, at, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(text.encode()[:at] + junk + text.encode()[at + length :])
    try:
        assert summarise(path).rows <= text.count("\n") + len(junk)
    except PvbedError as error:
        assert str(path) in str(error)
