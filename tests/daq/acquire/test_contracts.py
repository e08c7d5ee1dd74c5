"""What holds for every tracer, and for every logger, from its simulator to the database."""

import numpy as np
import pytest

from daq.core.quantities import DEFAULT_FIELDS
from daq.ops.check import probe_site
from simulators.bed import Fault, FaultKind
from tests.daq.acquire.rig import by_ftp, ftp_server, rig, tables_of
from tests.sites import NOON, rows

TRACER_OUTAGE = Fault(FaultKind.TRACER_OUTAGE, NOON + 400, NOON + 930)
LOGGER_OUTAGE = Fault(FaultKind.LOGGER_OUTAGE, NOON + 75, NOON + 205)
SWEPT = [*range(0, 361, 60), 960, 1020]  # s after noon
FETCHED = SWEPT[:-1]  # a file is taken at the second poll
RECORDED = range(0, 256, 5)
POLLED = [0, 20, 40, 60, 220, 240]


@pytest.mark.parametrize("names", [("rack",), ("boards", "sensors")], ids=["mt5", "opet"])
def test_a_commanded_tracer(sqlite, tmp_path, names):
    with rig(sqlite, tmp_path, tracer_tables(*names), -31, [TRACER_OUTAGE]) as bench:
        assert_stores_each_curve_once(bench, names[0], SWEPT)


def test_another_packages_tracer(sqlite, tmp_path, install):
    install("pvbed.tracers", "acme", "drivers.mt5:Mt5")
    tables = tracer_tables("rack")
    with rig(sqlite, tmp_path, tables, -31, [TRACER_OUTAGE]) as bench:
        tables["tracers"]["rack"]["driver"] = "acme"
        assert_stores_each_curve_once(bench.using(tables), "rack", SWEPT)


def test_a_tracer_that_writes_xml_to_a_folder(sqlite, tmp_path):
    with rig(sqlite, tmp_path, tracer_tables("daystar"), -31, [TRACER_OUTAGE]) as bench:
        assert_stores_each_curve_once(bench, "daystar", FETCHED)


def test_a_tracer_that_serves_csv_by_ftp(sqlite, tmp_path):
    tables = tracer_tables("daystar")
    with (
        rig(sqlite, tmp_path, tables, -31, [TRACER_OUTAGE]) as bench,
        ftp_server(tmp_path / "simulated" / "mt5") as (address, _),
    ):
        tables["tracers"]["daystar"] |= by_ftp(address, tmp_path)
        bench.simulators["daystar"].as_csv = True
        assert_stores_each_curve_once(bench.using(tables), "daystar", FETCHED)


@pytest.mark.parametrize(
    ("name", "quantity", "times", "seconds"),
    [
        pytest.param("station", "ghi", RECORDED, 5, id="cr1000"),
        pytest.param("loggernet", "wind_speed", RECORDED, 5, id="toa5"),
        pytest.param("sensors", "temp_air", POLLED, 20, id="modbus"),
    ],
)
def test_a_logger(sqlite, tmp_path, name, quantity, times, seconds):
    with rig(sqlite, tmp_path, logger_tables(name), faults=[LOGGER_OUTAGE]) as bench:
        assert_stores_each_record_once(bench, name, quantity, times, seconds)


def test_another_packages_logger(sqlite, tmp_path, install):
    install("pvbed.loggers", "acme", "drivers.cr1000:Cr1000")
    tables = logger_tables("station")
    with rig(sqlite, tmp_path, tables, faults=[LOGGER_OUTAGE]) as bench:
        tables["loggers"]["station"]["driver"] = "acme"
        assert_stores_each_record_once(bench.using(tables), "station", "ghi", RECORDED, 5)


def tracer_tables(tracer, *loggers):
    return tables_of(tracer, *loggers, sensors={"every": "300s"}) | {
        "schedule": {"sweep_every": "1min"},
        "modules": {"M": {"tracer": tracer, "channel": 1, "p_mp": 150.0}},
    }


def logger_tables(logger):
    return tables_of(logger, sensors={"every": "20s"}) | {"schedule": {"sweep_every": "20s"}}


def probe_problems(bench):
    site = bench.site
    return [p for f in probe_site(site.settings, site.folder, site.clock) for p in f.problems]


def assert_stores_each_curve_once(bench, name, times):
    """Run through restarts and an outage, and compare the curves with the simulated truth."""
    database, states = bench.site.database, []
    bench.run(350)
    assert probe_problems(bench) == []
    bench.run(1060, at=[(900, lambda: states.append(bench.task(name, "sweep").state))])
    assert bench.task(name, "sweep").state == "ok"
    bench.site.clock.now += 1
    bench.run(1075)

    assert states in (["failing"], ["overdue"])
    curves, bed = rows(database, "curves"), bench.beds[name]
    assert [curve.time - NOON for curve in curves] == times
    for curve in curves:
        truth = bed.sweep(1, curve.time)
        assert curve.module == "M"
        assert curve.p_mp == pytest.approx(truth.p_mp, rel=0.005)
        assert curve.poa_global == pytest.approx(truth.poa_before, abs=0.5)
        assert curve.temp_module == pytest.approx(truth.temp_module, abs=0.01)
        assert curve.poa_change is not None
        assert 0 < curve.u_p_mp < 3
    first = next(row for row in rows(database, "mpp_power") if row.time > NOON)
    truth = bed.mean_power(1, NOON, NOON + 300)
    assert (first.time - NOON, first.seconds) == (300, 300)
    assert (first.p_mp, first.poa_global, first.temp_module) == pytest.approx(
        (truth.p_mp, truth.poa_global, truth.temp_module), rel=0.01
    )


def assert_stores_each_record_once(bench, name, quantity, times, seconds):
    """Run through restarts and an outage, and compare the records with the simulated truth."""
    states = []
    bench.run(55)
    bench.skip_to(55)
    assert probe_problems(bench) == []
    bench.run(255, at=[(180, lambda: states.append(bench.task(name, "collect").state))])
    assert bench.task(name, "collect").state == "ok"
    bench.skip_to(255)
    bench.run(256)

    assert states in (["failing"], ["overdue"])
    bed, weather = bench.beds[name], rows(bench.site.database, "weather")
    assert [row.time - NOON for row in weather] == list(times)
    assert {row.seconds for row in weather} == {seconds}
    stamps, values = bed.weather_records(NOON - 1, NOON + 255)
    column = [field.name for field in bed.weather_table.fields].index(DEFAULT_FIELDS[quantity])
    truth = values[np.isin(stamps - NOON, times), column]
    np.testing.assert_allclose([getattr(row, quantity) for row in weather], truth, atol=0.051)
    assert bench.events("lost", "restarted") == []
