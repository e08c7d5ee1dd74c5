from datetime import datetime

import pytest

from simulators.modbus import ModbusFault
from tests.daq.acquire.rig import rig, tables_of
from tests.sites import NOON, rows

YEAR_1990 = datetime.fromisoformat("1990-01-01")


@pytest.mark.parametrize(
    ("set_clock", "error", "left"),
    [(False, 20, 20), (True, 2, 2), (True, 20, 0), (True, -500, 0), (True, 3600, 3600)],
)
def test_the_clock_is_set_only_if_asked_and_only_for_drift(
    sqlite, tmp_path, monkeypatch, set_clock, error, left
):
    monkeypatch.setattr("daq.acquire.clock_monitor.SETTLES_IN", 20)
    with rig(sqlite, tmp_path, tables_of("station", station={"set_clock": set_clock})) as site:
        site.simulators["station"].shift_clock(error)
        site.run(40)
    task = site.task("station", "collect")
    assert (site.simulators["station"].clock_error, task.clock_offset) == (left, left)
    assert len(site.events("clock")) == (left != error)
    assert ("no drift" in (task.error or "")) == (error == 3600)
    assert len(rows(sqlite, "weather")) == 7


def test_a_clock_that_fell_to_1990_is_set(sqlite, tmp_path):
    with rig(sqlite, tmp_path, tables_of("station", station={"set_clock": True})) as site:
        site.simulators["station"].set_clock(YEAR_1990)
        site.run(40)
    assert site.simulators["station"].clock_error == pytest.approx(0, abs=0.5)


def test_a_logger_that_answers_but_stores_nothing_is_overdue(sqlite, tmp_path):
    with rig(sqlite, tmp_path, tables_of("station")) as site:
        site.run(1300, at=[(30, site.simulators["station"].halt)])
    task = site.task("station", "collect")
    assert (task.state, task.last_success.timestamp()) == ("overdue", NOON + 30)


def test_a_table_spelt_in_other_letters_is_resumed(sqlite, tmp_path):
    tables = tables_of("station")
    with rig(sqlite, tmp_path, tables) as site:
        tables["loggers"]["station"]["table"] = "SEC5"
        site = site.using(tables)
        site.run(340)
    assert [row.time - NOON for row in rows(sqlite, "weather")] == list(range(0, 331, 5))
    assert site.task("station", "collect").state == "ok"


@pytest.mark.parametrize(
    ("fault", "why"),
    [(ModbusFault.SWAPPED, 'word_order = "little"'), (ModbusFault.STALLED, "stalled counter")],
)
def test_the_cr1000s_registers_need_no_map_and_bad_ones_are_not_stored(
    sqlite, tmp_path, fault, why
):
    tables = tables_of("sensors")
    del tables["loggers"]["sensors"]["registers"]
    with rig(sqlite, tmp_path, tables) as site:
        site.run(20, at=[(10, lambda: site.simulators["sensors"].inject(fault))])
    weather = rows(sqlite, "weather")
    assert [row.time - NOON for row in weather] == [0, 5, 10]
    _, truth = site.beds["sensors"].weather_records(NOON + 5, NOON + 10)
    assert (weather[2].ghi, weather[2].precipitation) == pytest.approx((truth[0, 0], 0), abs=1e-3)
    assert why in site.task("sensors", "collect").error
