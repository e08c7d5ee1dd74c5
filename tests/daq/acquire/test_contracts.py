"""What holds for every tracer, and for every logger, from its simulator to the database."""

from contextlib import ExitStack

import numpy as np
import pytest

from daq.acquire.check import probe_site
from simulators.bed import Fault, FaultKind
from tests.daq.acquire.rig import by_ftp, ftp_server, rig, tables_of
from tests.sites import NOON, rows

TRACERS = {
    "mt5": ("rack",),
    "another package's": ("rack",),
    "opet": ("boards", "sensors"),
    "mt5-files in a folder": ("daystar",),
    "mt5-files by FTP": ("daystar",),
}
LOGGERS = {
    "cr1000": ("station", "ghi", "GHI_Avg"),
    "another package's": ("station", "ghi", "GHI_Avg"),
    "toa5": ("loggernet", "wind_speed", "WindSpd"),
    "modbus": ("sensors", "temp_air", "AirT"),
}


def problems(lab):
    site = lab.site
    return [p for f in probe_site(site.settings, site.folder, site.clock) for p in f.problems]


@pytest.mark.parametrize("route", TRACERS)
def test_a_tracer(sqlite, tmp_path, install, route):
    """Each curve once, with the truth in it, through a restart and an outage."""
    name = TRACERS[route][0]
    tables = tables_of(*TRACERS[route], sensors={"every": "300s"})
    tables["schedule"] = {"sweep_every": "1min"}
    tables["modules"] = {"M": {"tracer": name, "channel": 1, "p_mp": 150.0}}
    outage = Fault(FaultKind.TRACER_OUTAGE, NOON + 400, NOON + 930)
    with ExitStack() as stack:
        lab = stack.enter_context(rig(sqlite, tmp_path, tables, -31, [outage]))
        if route == "another package's":
            install("pvbed.tracers", "acme", "drivers.mt5:Mt5")
            tables["tracers"][name]["driver"] = "acme"
        if route == "mt5-files by FTP":
            address, _ = stack.enter_context(ftp_server(tmp_path / "simulated" / "mt5"))
            tables["tracers"][name] |= by_ftp(address, tmp_path)
            lab.simulators[name].as_csv = True
        lab, states = lab.using(tables), []
        lab.run(350)
        assert problems(lab) == []
        lab.run(1060, at=[(900, lambda: states.append(lab.task(name, "sweep").state))])
        assert lab.task(name, "sweep").state == "ok"
        lab.site.clock.now += 1
        lab.run(1075)

    assert states in (["failing"], ["overdue"])
    curves, bed = rows(sqlite, "curves"), lab.beds[name]
    times = [*range(0, 361, 60), 960, 1020]
    late = route.startswith("mt5-files")  # the last is taken at the second look
    assert [curve.time - NOON for curve in curves] == (times[:-1] if late else times)
    for curve in curves:
        truth = bed.sweep(1, curve.time)
        assert curve.module == "M"
        assert curve.p_mp == pytest.approx(truth.p_mp, rel=0.005)
        assert curve.poa_global == pytest.approx(truth.poa_before, abs=0.5)
        assert curve.temp_module == pytest.approx(truth.temp_module, abs=0.01)
        assert curve.poa_change is not None
        assert 0 < curve.u_p_mp < 3
    first, truth = rows(sqlite, "mpp_power")[0], bed.mean_power(1, NOON, NOON + 300)
    first = first if first.time > NOON else rows(sqlite, "mpp_power")[1]
    assert (first.time - NOON, first.seconds) == (300, 300)
    assert (first.p_mp, first.poa_global, first.temp_module) == pytest.approx(
        (truth.p_mp, truth.poa_global, truth.temp_module), rel=0.01
    )


@pytest.mark.parametrize("route", LOGGERS)
def test_a_logger(sqlite, tmp_path, install, route):
    """Each record once, with the truth in it. Only one that keeps none has a gap."""
    name, quantity, field = LOGGERS[route]
    tables = tables_of(name, sensors={"every": "20s"})
    tables["schedule"] = {"sweep_every": "20s"}
    outage = Fault(FaultKind.LOGGER_OUTAGE, NOON + 75, NOON + 205)
    with rig(sqlite, tmp_path, tables, faults=[outage]) as lab:
        if route == "another package's":
            install("pvbed.loggers", "acme", "drivers.cr1000:Cr1000")
            tables["loggers"][name]["driver"] = "acme"
        lab, states = lab.using(tables), []
        lab.run(55)
        lab.skip_to(55)
        assert problems(lab) == []
        lab.run(255, at=[(180, lambda: states.append(lab.task(name, "collect").state))])
        assert lab.task(name, "collect").state == "ok"
        lab.skip_to(255)
        lab.run(256)

    assert states in (["failing"], ["overdue"])
    bed = lab.beds[name]
    stamps, values = bed.weather_records(NOON - 1, NOON + 255)
    if route == "modbus":
        polled = np.isin(stamps - NOON, [0, 20, 40, 60, 220, 240])
        stamps, values = stamps[polled], values[polled]
    weather = rows(sqlite, "weather")
    assert [row.time for row in weather] == stamps.tolist()
    assert {row.seconds for row in weather} == {20 if route == "modbus" else 5}
    column = [f.name for f in bed.weather_table.fields].index(field)
    np.testing.assert_allclose(
        [getattr(r, quantity) for r in weather], values[:, column], atol=0.051
    )
    assert lab.events("lost", "restarted") == []
