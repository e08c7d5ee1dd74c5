import struct

import numpy as np
import pytest

from daq.files.tables import TableError, open_table, summarise

HEADER = (
    b'"TOB1","Roof","CR1000","1","Std.32","CPU:a.CR1","7","Sec5"\r\n'
    b'"SECONDS","NANOSECONDS","RECORD","T","G","Ok","Note"\r\n'
    b'"SECONDS","NANOSECONDS","RN","C","W/m2","",""\r\n"","","","Smp","Avg","Smp","Smp"\r\n'
    b'"ULONG","ULONG","ULONG","FP2","IEEE4","BOOL","ASCII(4)"\r\n'
)


def record(number, fp2=b"\xc4\xd2"):  # -12.34
    return struct.pack("<III2sfB4s", 86400 + number, 500_000_000, number, fp2, 0.1, 255, b"ok")


def write(tmp_path, content):
    (tmp_path / "a.dat").write_bytes(content)
    return tmp_path / "a.dat"


def test_each_type(tmp_path):
    (chunk,) = open_table(write(tmp_path, HEADER + record(0) + record(1, b"\x9f\xfe"))).chunks()
    assert str(chunk.times[1]) == "1990-01-02T00:00:01.500000"
    np.testing.assert_equal(
        {column.name: values.tolist() for column, values in chunk.numbers.items()},
        {"RECORD": [0, 1], "T": [-12.34, np.nan], "G": [0.1, 0.1], "Ok": [-1, -1]},
    )
    assert list(chunk.texts.values()) == [["ok", "ok"]]


def test_cut_and_joined_files(tmp_path):
    content = HEADER + record(0) + record(1)[:9] + HEADER + record(2) + record(3)[:20]
    summary = summarise(write(tmp_path, content))
    assert (summary.format, summary.rows, summary.rejected) == ("tob1", 2, 2)


def test_lost_bytes_do_not_shift_the_records_that_follow(tmp_path):
    with pytest.raises(TableError, match="record 2 has an impossible time"):
        summarise(write(tmp_path, HEADER + record(0) + record(1)[3:] + record(2)))


def test_an_unknown_type_is_refused(tmp_path):
    with pytest.raises(TableError, match="does not read the type 'IEEE8'"):
        summarise(write(tmp_path, HEADER.replace(b"IEEE4", b"IEEE8")))
