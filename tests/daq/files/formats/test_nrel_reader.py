import re

import numpy as np
import pytest

from daq.files.formats.nrel_reader import is_nrel, read_nrel
from daq.files.formats.options import InputFile
from daq.files.tables import TableError, TableOptions
from daq.store.published import NrelHeader
from tests.files import EUGENE, PUBLISHED, nrel_head, nrel_row, write

HEAD = nrel_head()
NO_VISIT = PUBLISHED.replace("08:05,08:40,0.2", "99:99,99:99,-9999")
ROWS = [nrel_row(step=9), nrel_row("2013-03-21T12:05:00", NO_VISIT, step=12)]
CLEAN = HEAD + "".join(ROWS)
FORMS = {
    "UTF-16": CLEAN.encode("utf-16"),
    "a byte-order mark": "\ufeff" + CLEAN,
    "LF": CLEAN.replace("\r", ""),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "padded and empty rows": CLEAN.replace("\r\n", ",,,,\r\n,,,\r\n"),
    "padded cells": CLEAN.replace(",", ", "),
    "quotes": re.sub(r"[^,\r\n]+", r'"\g<0>"', CLEAN),
    "titles above": "Data of Eugene\r\n" + CLEAN,
    "other titles": CLEAN.replace("PV module identifier", "Module").replace("Isc (A)", "ISC"),
    "a 43rd title": CLEAN.replace("pairs (n)", "pairs (n),Points"),
    "a second header": HEAD + ROWS[0] + HEAD + ROWS[1],
    "zero bytes": HEAD + ROWS[0] + "\0" * 4096 + ROWS[1],
    "a spreadsheet's times": CLEAN.replace("2013-03-21T", "21/03/2013 ")
    .replace("08:05,08:40", "8:05:00 AM,8:40")
    .replace("99:99", "100:39:00"),
    "no leading zeros": CLEAN.replace(",0.", ",."),
    "other markers": HEAD + ROWS[0].replace("-9999", "NAN") + ROWS[1].replace("-9999", ""),
    "no last line end": CLEAN.rstrip(),
}


def read(tmp_path, content):
    path = write(tmp_path / "a.csv", content)
    assert is_nrel(InputFile(path))
    return list(read_nrel(path, TableOptions()))


def content_of(batches):
    assert not any(batch.chunk.rejected for batch in batches)
    return [
        (vars(b.header), time, {name: column[row] for name, column in b.values.items()}, points)
        for b in batches
        for row, (time, points) in enumerate(zip(b.chunk.utc(), b.points, strict=True))
    ]


def test_each_field_by_table_3_3(tmp_path):
    (header, time, first, (voltage, current)), (_, _, second, _) = content_of(read(tmp_path, CLEAN))
    assert NrelHeader(**header) == NrelHeader(
        "xSi12922", "Eugene", "OR", -8, 44.05, -123.07, 145, 44, 180
    )
    assert time == np.datetime64("2013-03-21T20:00")
    expected = {"poa_global": 801.5, "u_temp_module": 1.915, "i_sc": 4.0001, "p_mp": 119.2345}
    expected |= {"i_mp": 3.6789, "v_mp": 32.4102, "v_oc": 40.0003, "ff": 0.7452, "u_ff": 0.558}
    expected |= {"poa_check_change": 1.4, "temp_cabinet": 24.6, "pressure_mbar": 1003.9}
    expected |= {"dni": 702.2, "ghi": 603.3, "dhi": 99.4, "solar_residual": -4.5}
    expected |= {"soiling_derate": 0.998, "maintenance_end": "08:40"}
    assert {name: first[name] for name in expected} == expected
    assert np.isnan(first["dhi_std"]) and np.isnan(second["precipitation_before_maintenance"])
    assert second["maintenance_start"] is None
    assert (len(voltage), voltage[0], current[0]) == (20, 0, 4)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    np.testing.assert_equal(
        content_of(read(tmp_path, FORMS[form])), content_of(read(tmp_path, CLEAN))
    )


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("801.5", "true", "'true' in field 2 is not a number"),
        ("801.5", "8_01", "'8_01' in field 2 is not a number"),
        ("801.5", "1e300", "'1e300' in field 2 is not a number"),
        ("801.5", '"801,5"', "'801,5' in field 2 is not a number"),
        ("801.5,", "", "81 fields instead of 50"),
        (",20,", ",20.5,", "is not a number of points"),
        (",20,", ",21,", "82 fields instead of 84"),
        (",20,", ",20001,", "limit of 20,000 points"),
        ("03-21", "02-30", "is not a time"),
        ("08:40", "08:70", "not a time of maintenance"),
    ],
)
def test_a_bad_row_is_rejected_alone(tmp_path, old, new, reason):
    (batch,) = read(tmp_path, HEAD + ROWS[0].replace(old, new) + ROWS[1])
    ((line, why),) = batch.chunk.rejected
    assert (line, batch.chunk.lines.tolist()) == (4, [5]) and reason in why


def test_a_last_line_cut_anywhere_is_never_taken(tmp_path):
    for lost in (*range(3, 25), *range(25, len(ROWS[1]), 17)):
        (batch,) = read(tmp_path, CLEAN[:-lost])
        assert (len(batch.points), [row.line for row in batch.chunk.rejected]) == (1, [5])


def test_joined_files_keep_their_own_modules(tmp_path):
    joined = CLEAN + nrel_head(EUGENE.replace("xSi12922", "mSi0166")) + ROWS[0]
    modules = [(batch.header.module, len(batch.points)) for batch in read(tmp_path, joined)]
    assert modules == [("xSi12922", 2), ("mSi0166", 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("Isc (A)", "Isc (mA)"), r"field 6 is 'Isc \(mA\)'"),
        (CLEAN.replace("Imp (A)", "Isc (A)"), r"field 10 is 'Isc \(A\)'"),
        (CLEAN.replace("44.05", "144.05"), "line 2: '144.05' is not a valid Latitude"),
        (CLEAN.replace(",-8,", ",PST,"), "header's values are missing or damaged"),
        (CLEAN + nrel_head("mSi0166,Eugene") + ROWS[0], "line 8: the header's values"),
        (CLEAN + nrel_head("mSi0166,Eugene").partition("\n")[2] + ROWS[0], "header's values"),
    ],
    ids=range(6),
)
def test_a_header_that_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(TableError, match=message):
        read(tmp_path, text)
