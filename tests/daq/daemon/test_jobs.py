import subprocess
import sys
import threading
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from daq.core.location import DAY, Location
from daq.daemon.jobs import Timing, job_table
from daq.daemon.triggers import SlotTrigger
from daq.demo.bulk import store_day
from daq.ops.status import read_status
from daq.store.database import open_database
from daq.store.health import read_events
from drivers.contracts import Sweep
from simulators.bed import COCOA, COCOA_MODULES, Bed, Fault, FaultKind, Mount
from simulators.mt5 import Mt5Fault
from tests.archives import site_in
from tests.commands import site_folder
from tests.processes import ROOT
from tests.simulated import rig
from tests.sites import LOCATION, MIDNIGHT, MONDAY, NOON, count, rows, site_of


def states(site):
    return {task.task: task.state for task in read_status(site).tasks}


def events(site):
    with site.database.read() as connection:
        stored = read_events(connection, site.site_id, 0, 4e9)
    return [(event["instrument"], event["kind"]) for event in stored if event["instrument"]]


@pytest.mark.parametrize(
    ("interval", "now", "expected"),
    [
        (300, "12:01:07", ["12:05:00", "12:10:00"]),
        (300, "12:05:00", ["12:05:00", "12:10:00"]),
        (2, "12:01:07", ["12:01:08", "12:01:10"]),
        (3600, "12:01:07", ["13:00:00", "14:00:00"]),
        (420, "23:50:00", ["23:55:00", "00:00:00"]),
    ],
)
def test_slots_are_aligned_to_the_sites_clock(interval, now, expected):
    nepal = Location(**LOCATION | {"utc_offset": 5.75})
    start = datetime.fromisoformat(f"2026-03-01T{now}+05:45").astimezone(UTC)
    first = SlotTrigger(nepal, interval).get_next_fire_time(None, start)
    second = SlotTrigger(nepal, interval).get_next_fire_time(first, start)
    assert [f"{nepal.local(fire.timestamp()):%H:%M:%S}" for fire in (first, second)] == expected


def test_the_daemons_jobs_follow_the_slot_in_order(tmp_path):
    unused_archive = "postgresql://127.0.0.1/none"  # no job is run
    with site_in(tmp_path, unused_archive, tracers={}, loggers={}, modules={}) as site:
        timing = Timing(site.clock, poll_interval=300, tag_every=2, drain_every=2)
        with job_table(site, threading.Event(), timing) as jobs:
            table = [(j.name, j.trigger.interval, j.trigger.delay, j.at_start) for j in jobs]
    assert table == [
        ("pvbed spool", 2, 0.1, True),
        ("pvbed settings", 2, 0.2, True),
        ("pvbed tag", 2, 0, False),
        ("pvbed tally", 300, 45, True),
        ("pvbed judge", 300, 60, True),
        ("pvbed report", 300, 120, True),
        ("pvbed alarms", 300, 150, True),
        ("pvbed mail", 300, 156, True),
        ("pvbed backup", 3600, 1320, False),
        ("pvbed sync", 3600, 1320, False),
        ("pvbed check", 3600, 1320, False),
    ]


def test_the_daemon_does_without_the_large_libraries_even_after_a_night(tmp_path):
    program = """
import sys, daq.daemon.wall_clock
from datetime import date
from pathlib import Path
from daq.daemon.reporting import write_report
from daq.ops.site import open_site
from daq.process.reprocess import RunIn, for_each_day, judge_days

days = [date(2011, 3, 21)]
with open_site(Path(sys.argv[1])) as site:
    (judgement,) = judge_days(site, days, RunIn.CHILD)
    (mail,) = for_each_day(write_report, site, days, verb="reported", run_in=RunIn.CHILD)
assert judgement.finished and b"2011-03-21" in mail.message
print(*sys.modules)
"""
    with site_folder(tmp_path):
        command = [sys.executable, "-c", program, tmp_path]
        loaded = subprocess.check_output(command, cwd=ROOT, text=True, timeout=170)
    assert {"pvlib", "pandas", "scipy", "matplotlib"} & set(loaded.split()) == set()


def test_what_the_instruments_measured_is_what_is_stored_and_tagged(database):
    with rig(database, NOON - 1) as bench:
        bench.run(NOON + 640)
    curves = rows(database, "curves", module="B")
    assert [curve.time - NOON for curve in curves] == [0, 300, 600]
    truth, (points,) = (
        bench.bed.sweep(2, NOON),
        rows(database, "curve_points", curve_id=curves[0].curve_id),
    )
    np.testing.assert_allclose(np.frombuffer(points.voltage, "<f4"), truth.voltage, rtol=1e-7)
    assert (curves[0].poa_global, curves[0].tracer_p_mp) == (truth.poa_before, truth.p_mp)
    stamps, values = bench.bed.weather_records(NOON - 1, NOON + 630)
    weather = rows(database, "weather")
    assert [row.time for row in weather] == stamps.tolist()
    np.testing.assert_allclose([row.ghi for row in weather], values[:, 0], atol=1e-3)
    assert [curve.ghi for curve in curves] == [weather[n].ghi for n in (0, 60, 120)]
    assert all(curve.u_p_mp and curve.u_ghi and abs(curve.solar_residual) < 20 for curve in curves)
    power = rows(database, "mpp_power", module="B")
    assert [(row.time - NOON, row.samples) for row in power] == [(300, 20), (600, 20)]
    assert power[0].p_mp == pytest.approx(bench.bed.mean_power(2, NOON, NOON + 300).p_mp)
    assert set(states(bench.site).values()) == {"ok"}


def test_by_night_only_the_logger_is_asked_and_the_day_is_judged_after_midnight(sqlite):
    with rig(sqlite, MIDNIGHT + 17.9 * 3600) as bench:
        bench.run(MIDNIGHT + DAY - 1)
        assert rows(sqlite, "released_curves") == []
        bench.run(MIDNIGHT + DAY + 100)
    assert max(curve.time for curve in rows(sqlite, "curves")) == MIDNIGHT + 18.5 * 3600
    assert {curve.verdict for curve in rows(sqlite, "curves")} == {"released", "excluded"}
    status = read_status(bench.site)
    assert f"{status.tasks[0].next_sweep:%d %H:%M}" == "22 06:25"
    assert states(bench.site) == {"sweep": "night", "power": "night", "collect": "ok"}
    assert status.days_waiting == []


def test_a_restart_resumes_the_logger_and_the_power_means_but_makes_up_no_sweep(sqlite):
    with rig(sqlite, NOON - 1) as bench:
        bench.run(NOON + 340)
        bench.site.clock.now = NOON + 1700
        assert states(bench.site)["sweep"] == "overdue"
        bench.run(NOON + 1840)
    assert [row.time - NOON for row in rows(sqlite, "curves", module="A")] == [0, 300, 1800]
    assert [row.time - NOON for row in rows(sqlite, "weather")] == list(range(0, 1831, 5))
    assert [row.time - NOON for row in rows(sqlite, "mpp_power", module="A")] == list(
        range(300, 1801, 300)
    )


@pytest.mark.parametrize(
    ("kind", "name", "curves"),
    [(FaultKind.TRACER_OUTAGE, "mt5", 3), (FaultKind.LOGGER_OUTAGE, "cr1000", 5)],
)
def test_an_outage_is_recorded_and_costs_the_other_instrument_nothing(sqlite, kind, name, curves):
    seen = []
    with rig(sqlite, NOON - 1, faults=[Fault(kind, NOON + 200, NOON + 800)]) as bench:
        bench.run(
            NOON + 1240, at=[(NOON + 640, lambda: seen.extend(read_status(bench.site).tasks))]
        )
    assert {task.instrument for task in seen if task.state == "failing"} == {name}
    assert set(events(bench.site)) - {("mt5", "missed")} == {
        (name, "failed"),
        (name, "recovered"),
    }
    assert set(states(bench.site).values()) == {"ok"}
    assert [bool(curve.ghi) for curve in rows(sqlite, "curves", module="A")] == [True] * curves
    assert (len(rows(sqlite, "weather")), len(rows(sqlite, "mpp_power"))) == (247, 12)


def test_a_dead_channel_spares_the_others(sqlite):
    with rig(sqlite, NOON - 1) as bench:
        bench.tracer.kill_channel(2)
        bench.run(NOON + 10)
    assert [curve.module for curve in rows(sqlite, "curves")] == ["A", "C"]
    assert read_status(bench.site).tasks[0].error.startswith("Channel 2: ")


@pytest.mark.parametrize("fault", [Mt5Fault.HANG_UP, Mt5Fault.FLIP])
def test_one_bad_reply_loses_no_curve(sqlite, fault):
    with rig(sqlite, NOON - 1) as bench:
        bench.tracer.inject(fault, times=1)
        bench.run(NOON + 10)
    assert [curve.module for curve in rows(sqlite, "curves")] == ["A", "B", "C"]


def test_a_reset_logger_neither_loses_nor_doubles_a_record(sqlite):
    with rig(sqlite, NOON - 1) as bench:
        bench.run(NOON + 640, at=[(NOON + 30, bench.logger.reset_tables)])
    assert [row.time - NOON for row in rows(sqlite, "weather")] == list(range(0, 631, 5))
    assert events(bench.site) == [("cr1000", "restarted")]


def test_a_logger_on_utc_and_a_drifting_one(sqlite):
    with rig(sqlite, NOON - 1, logger={"utc_offset": 0}) as bench:
        bench.run(NOON + 40)
        bench.logger.shift_clock(-20)
        bench.run(NOON + 50)
    assert rows(sqlite, "weather")[0].time == NOON
    assert read_status(bench.site).tasks[2].clock_offset == pytest.approx(-20, abs=0.1)


def test_a_misspelt_field_is_named_and_the_records_are_kept(sqlite):
    with rig(sqlite, NOON - 1, logger={"fields": {"ghi": "GHI", "dni": "DNI_Avg"}}) as bench:
        bench.run(NOON + 40)
    assert "ghi: Sec5 has no field GHI; of its " in read_status(bench.site).tasks[2].error
    assert {(row.ghi, row.dni is None) for row in rows(sqlite, "weather")} == {(None, False)}


def test_days_missed_while_the_daemon_was_down_are_judged_and_counted(sqlite):
    with rig(sqlite, MIDNIGHT, loggers={}) as bench:
        bench.site.clock.now += 2 * DAY
        bench.run(bench.site.clock.now + 1)
    counts = [(row.day, row.measured) for row in rows(sqlite, "day_counts", module="A")]
    assert sorted(counts) == [(MONDAY, 0), (MONDAY + timedelta(1), 0)]


@pytest.mark.soak
def test_the_bulk_generator_stores_what_the_wire_would(sqlite, tmp_path):
    with rig(sqlite, MIDNIGHT, every="1h") as bench:
        bench.run(MIDNIGHT + DAY + 40)
    with open_database(tmp_path / "bulk.db", durable=False) as bulk:
        store_day(site_of(bulk), bench.bed, MONDAY)
        for query in (
            "SELECT channel_id, time, digest FROM sweeps ORDER BY 1, 2",
            "SELECT channel_id, time, samples, round(p_mp, 4) FROM power_means ORDER BY 1, 2",
            "SELECT time, numbers FROM logger_records WHERE day = '2011-03-21' ORDER BY 1",
        ):
            with sqlite.read() as wired, bulk.read() as made:
                assert made.exec_driver_sql(query).all() == wired.exec_driver_sql(query).all() != []


@pytest.mark.soak
def test_sandias_curves_go_through_the_wire_into_released_curves(sqlite, reference_data):
    lines = (reference_data / "curves" / "sandia_3585.csv").read_text().splitlines()[2:]
    numbers = [np.array([float(cell) for cell in line.split(",")]) for line in lines]
    measured = []
    for (i_sc, i_mp, v_mp, v_oc, poa, temp, _), v, i in zip(*[iter(numbers)] * 3, strict=True):
        real = np.isfinite(v + i)
        measured.append(Sweep(v[real], i[real], i_sc, v_oc, i_mp * v_mp, poa, temp_module=temp))
    bed = Bed(COCOA, [Mount(1, COCOA_MODULES[0], curves=measured)])
    start = MIDNIGHT + 7 * 3600
    module = {"PV-UE125MF5N": {"channel": 1, "p_mp": 125}}
    with rig(sqlite, start, bed=bed, every="10s", modules=module, loggers={}) as bench:
        bench.run(start + 10 * len(measured) - 1)
        bench.site.clock.now = MIDNIGHT + DAY
        bench.run(MIDNIGHT + DAY + 1)

    assert count(sqlite, "curves") == 3585
    released = rows(sqlite, "released_curves")
    assert len(released) >= 0.96 * 3585
    for curve in released:
        truth = measured[round((curve.time - start) / 10)]
        assert (curve.poa_global, curve.temp_module) == (truth.poa_before, truth.temp_module)
        assert (curve.i_sc, curve.v_oc, curve.p_mp) == pytest.approx(
            (truth.i_sc, truth.v_oc, truth.p_mp), rel=0.01
        )
    reasons = Counter(
        reason for row in rows(sqlite, "curves") for reason in row.reasons.split("; ")
    )
    assert 0.005 < reasons["A.1 i_sc_slope"] / 3585 < 0.02
