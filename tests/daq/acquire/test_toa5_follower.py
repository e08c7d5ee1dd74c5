import csv
import re
import shutil
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daq.files import tables as formats
from daq.store.database import open_database
from drivers.contracts import Field
from simulators.cr1000 import SimulatedTable
from tests.daq.acquire.rig import rig, tables_of
from tests.files import imported
from tests.sites import NOON, count, rows

FILE = "simulated/Mast_Sec5.dat"


@pytest.fixture
def lab(sqlite, tmp_path):
    with rig(sqlite, tmp_path, tables_of("loggernet")) as lab:
        yield lab


def look(lab):
    lab.run(lab.site.clock.now - NOON, write=False)
    return [row.time - NOON for row in rows(lab.site.database, "weather")]


def up_to(last):
    return list(range(0, last + 1, 5))


def test_a_line_is_taken_only_once_it_is_whole(lab):
    lab.site.clock.now = NOON + 20
    lab.simulators["loggernet"].write(hold_back=4)
    assert look(lab) == up_to(15)
    lab.skip_to(20)
    assert look(lab) == up_to(20)


def test_the_interval_is_told_from_three_rows(lab, sqlite):
    lab.skip_to(5)
    assert look(lab) == []
    lab.skip_to(10)
    assert look(lab) == up_to(10)
    assert {row.seconds for row in rows(sqlite, "weather")} == {5}


def test_rows_written_just_before_a_rotation_are_not_lost(database, tmp_path):
    with rig(database, tmp_path, tables_of("loggernet")) as lab:
        lab.skip_to(20)
        look(lab)
        for now in (40, 45, 70):
            lab.skip_to(now)
            lab.simulators["loggernet"].rotate()
        assert look(lab) == up_to(70)
        lab.skip_to(75)
        assert look(lab) == up_to(75)
        shutil.rmtree(tmp_path / "followed")
        assert look(lab) == up_to(75)
    assert lab.events("lost", "restarted") == []
    assert count(database, "logger_runs") == 1


def test_a_new_header_with_the_columns_moved(lab, sqlite):
    bed = lab.beds["loggernet"]
    lab.skip_to(20)
    look(lab)
    lab.skip_to(30)

    def moved(start, end):
        stamps, values = bed.weather_records(start, end)
        return stamps, values[:, ::-1]

    fields = (Field("Other"), *bed.weather_table.fields[-2::-1])
    layout = replace(bed.weather_table, fields=fields)
    lab.simulators["loggernet"].load_program(SimulatedTable(layout, moved))
    lab.skip_to(60)
    assert look(lab) == up_to(60)
    truth = bed.weather_records(NOON - 1, NOON + 60)[1][:, 9].tolist()
    assert [row.wind_speed for row in rows(sqlite, "weather")] == truth
    assert lab.events("restarted") == ["Sec5 began anew, at record 0"]


def test_gaps_damage_and_repeats(lab, tmp_path):
    lab.skip_to(50)
    lines = (tmp_path / FILE).read_bytes().splitlines(keepends=True)
    lines[9] = lines[9][:30] + b"\r\n"
    (tmp_path / FILE).write_bytes(b"".join(lines[:10] + lines + lines[-2:]))
    assert look(lab) == [time for time in up_to(50) if time != 25]
    assert "line 10 was left out" in lab.events("damaged")[0]
    assert lab.events("lost")[0].startswith("1 records of Sec5 before 2011-03-21 12:00:30")


def test_only_what_is_new_is_read_after_a_restart(lab, monkeypatch):
    lab.skip_to(500)
    look(lab)
    lab.skip_to(510)
    read, follow = [], formats.follow
    monkeypatch.setattr(formats, "follow", lambda *a: read.append(follow(*a)) or read[-1])
    assert look(lab) == up_to(510)
    assert sum(len(chunk) for growth in read for chunk in growth.chunks) == 2


@pytest.mark.parametrize("note", [None, b"{", b'{"newest": 3}'])
def test_a_database_from_a_backup_is_filled_again(lab, tmp_path, note):
    with open_database(tmp_path / "backup.db", durable=False) as backup:
        restored = replace(lab, site=replace(lab.site, database=backup))
        restored.site.register()
        lab.skip_to(20)
        look(restored)
        lab.skip_to(60)
        look(lab)
        if note:
            (tmp_path / "followed" / "loggernet.json").write_bytes(note)
        assert look(restored) == up_to(60)


def test_a_change_from_pakbus_to_the_file_doubles_nothing(sqlite, tmp_path):
    with rig(sqlite, tmp_path, tables_of("station", "loggernet")) as both:
        pakbus = tables_of("station", station={"link": both.site.settings.loggers["station"].link})
        both.using(pakbus).run(40)
        both.skip_to(100)
        pakbus["loggers"]["station"] = {"driver": "toa5", "file": FILE}
        assert look(both.using(pakbus)) == up_to(100)


@pytest.mark.parametrize("numbered", [True, False])
def test_a_file_that_was_imported_first_is_not_doubled(lab, tmp_path, numbered):
    lab.skip_to(40)
    if not numbered:
        lines = (tmp_path / FILE).read_text().splitlines(keepends=True)
        lines[1:] = (re.sub(",[^,]*", "", line, count=1) for line in lines[1:])
        (tmp_path / FILE).write_text("".join(lines))
    lab = lab.using(tables_of("loggernet", loggernet={"table": "SEC5"}))
    imported(lab.site, tmp_path / FILE)
    assert look(lab) == up_to(40)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"table": "Min1"}, 'Set table = "Sec5"'),
        ({"file": "simulated/other.dat"}, "other.dat does not exist"),
        ({"file": "absent/other.dat"}, "Cannot read"),
        ({"fields": {"ghi": "Global"}}, "Sec5 has no field Global"),
    ],
)
def test_what_is_wrong_is_named(lab, change, why):
    lab.skip_to(20)
    lab = lab.using(tables_of("loggernet", loggernet=change))
    look(lab)
    assert why in lab.task("loggernet", "collect").error


@pytest.mark.parametrize(
    "name",
    [
        "cr1000_met_15min.dat",
        "cr1000_no_record_column.dat",
        "cr1000_arrays_duplicate.dat",
        "cr1000x_overlapping_download.dat",
        "cr3000_radiometers_record_steps_back.dat",
        "cr6_partial_last_line.dat",
        "cr6_10hz_subsecond.dat",
    ],
)
def test_a_real_file_that_arrives_in_pieces(lab, sqlite, tmp_path, reference_data, name):
    data = (reference_data / "logger-files" / name).read_bytes()[:20_000]
    lines = list(csv.reader(data.decode("latin-1").split("\n")[:-1]))
    change = {"file": "real.dat", "table": lines[0][7], "fields": {}}
    lab = lab.using(tables_of("loggernet", loggernet=change))
    for end in (len(data) // 3, 2 * len(data) // 3, len(data)):
        (tmp_path / "real.dat").write_bytes(data[:end])
        look(lab)
    assert lab.task("loggernet", "collect").error is None
    assert count(sqlite, "logger_records") == len({tuple(line) for line in lines[4:]}) > 2


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    st.integers(0, 900),
    st.integers(0, 40),
    st.binary(max_size=12) | st.text('",.\r\n\0 e9-', max_size=8).map(str.encode),
)
def test_any_bytes_give_records_or_our_own_error(lab, tmp_path, location, cut, noise):
    lab.skip_to(20)
    data = (tmp_path / FILE).read_bytes()
    (tmp_path / "spoilt.dat").write_bytes(data[:location] + noise + data[location + cut :])
    lab = lab.using(tables_of("loggernet", loggernet={"file": "spoilt.dat"}))
    look(lab)
    assert "a fault in pvbed" not in (lab.task("loggernet", "collect").error or "")
