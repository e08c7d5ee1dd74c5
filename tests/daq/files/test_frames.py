"""Reads files into DataFrames, as the models and the replay do."""

from pathlib import Path

import pvlib
import pytest

from daq.files.formats.options import ReadOptions
from daq.files.frames import read_frame, read_weather
from daq.files.tables import OptionError
from tests.files import write

TABLE = "time,ghi\n2024-03-01 10:00,1\n2024-03-01 11:00,2\n2024-03-01 12:00,dark\n"


def test_a_typical_year_is_read_by_its_own_reader():
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, location = read_weather(path, ReadOptions(), ["ghi"], None, "end")
    assert (len(weather), location["latitude"], location["utc_offset"]) == (8760, 36.1, -5)


def test_other_weather_is_read_as_a_table_and_warns_of_rejected_rows(tmp_path):
    path, warnings = write(tmp_path / "a.csv", TABLE), []
    weather, _ = read_weather(path, ReadOptions(), ["ghi"], -5, "start", warn=warnings.append)
    assert (weather.index.hour.tolist(), weather["ghi"].tolist()) == ([16, 17], [1, 2])
    assert warnings == [f"{path}, line 4 was left out: 'dark' in 'ghi' is not a number"]


def test_a_missing_column_names_the_option_that_supplies_it(tmp_path):
    with pytest.raises(OptionError, match="lacks the columns dni") as raised:
        read_frame(write(tmp_path / "a.csv", TABLE), ReadOptions(), ["dni"])
    assert raised.value.option == "columns"
