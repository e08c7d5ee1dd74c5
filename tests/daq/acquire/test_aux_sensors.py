import threading
from contextlib import closing

import pytest

from daq.acquire import aux_sensors
from daq.acquire.aux_sensors import AuxSensors, SensorReader
from daq.acquire.instrument_lock import InstrumentLock
from daq.config.instruments import SensorBinding
from drivers.contracts import Field, InstrumentError, Reading, Table
from simulators.modbus import ModbusFault
from tests.daq.acquire.rig import rig, tables_of
from tests.sites import NOON, rows, sweep_of

TABLE = Table("Live", 0, (Field("POA", "kW/m2"), Field("T1", "F"), Field("T2")))
POA = {"quantity": "poa_global", "logger": "station", "field": "POA", "max_age": "60s"}
T1 = {"quantity": "temp_module", "logger": "station", "field": "T1"}


class ScriptedSensor:
    """Returns its readings in turn, and then the last for ever."""

    def __init__(self, *readings):
        self.readings, self.asked = readings, 0

    def read(self):
        reading = self.readings[min(self.asked, len(self.readings) - 1)]
        self.asked += 1
        if isinstance(reading, Exception):
            raise reading
        return reading() if callable(reading) else reading


def reading_of(poa=0.5, **options):
    return Reading(TABLE, (poa, 212.0, 7.0), **options)


def sweep_with(sensor, *bindings, channels=(1,)):
    with closing(SensorReader(sensor, InstrumentLock())) as reader:
        sensors = AuxSensors(
            "t", [SensorBinding(**binding) for binding in bindings], {"station": reader}
        )
        return [
            sensors.complete(n, sensors.before(n), sweep_of()) for n in channels
        ], sensors.error_message()


def test_borrowed_values_are_converted_and_a_channels_own_comes_first():
    on_channel_2 = T1 | {"field": "T2", "channel": 2}
    (one, two), message = sweep_with(
        ScriptedSensor(reading_of(), reading_of(0.51)), POA, on_channel_2, T1, channels=(1, 2)
    )
    assert (one.poa_before, one.poa_after, one.temp_module, two.temp_module) == (500, 510, 100, 7)
    assert (one.poa_check_before, one.temp_cabinet, message) == (800, 25, "")


@pytest.mark.parametrize(
    ("reading", "binding", "why"),
    [
        (reading_of(age=61), POA, r"older than max_age (60 s)"),
        (reading_of(age=2.5), POA | {"max_age": None}, r"older than max_age (2 s)"),
        (
            reading_of(float("nan"), problems=("Device 3 is dead.",)),
            POA,
            "for POA. Device 3 is dead.",
        ),
        (reading_of(float("inf")), POA, "has no value for POA"),
        (reading_of(), POA | {"field": "PAO"}, "Live has no field PAO; it has POA"),
        (InstrumentError("No reply."), POA, "poa_global: No reply."),
    ],
)
def test_a_suspect_value_is_missing_and_not_the_tracers_own(reading, binding, why):
    (sweep,), message = sweep_with(ScriptedSensor(reading), {k: v for k, v in binding.items() if v})
    assert (sweep.poa_before, sweep.poa_after) == (None, None)
    assert why in message


def test_the_reading_after_a_sweep_is_of_a_later_scan():
    sensor = ScriptedSensor(reading_of(scan=1), reading_of(scan=1), reading_of(0.6, scan=2))
    (sweep,), message = sweep_with(sensor, POA)
    assert (sweep.poa_before, sweep.poa_after, message) == (500, 600, "")


def test_one_scan_does_not_pass_for_a_steady_sky():
    (sweep,), message = sweep_with(
        ScriptedSensor(reading_of(scan=1, age=-60)), POA | {"max_age": "0.2s"}
    )
    assert (sweep.poa_before, sweep.poa_after) == (500, None)
    assert "no new scan" in message


def test_one_miss_costs_one_value_but_a_dead_logger_is_left_out_of_the_round():
    sweeps, _ = sweep_with(ScriptedSensor(InstrumentError("x"), reading_of()), POA, channels=(1, 2))
    assert [sweep.poa_before for sweep in sweeps] == [None, 500]
    dead = ScriptedSensor(InstrumentError("x"))
    sweep_with(dead, POA, channels=range(32))
    assert dead.asked == 2


def test_a_hung_logger_does_not_hold_up_the_sweep(monkeypatch):
    monkeypatch.setattr(aux_sensors, "READ_TIMEOUT", 0.05)
    released = threading.Event()
    with closing(
        SensorReader(ScriptedSensor(lambda: released.wait(60) and reading_of()), InstrumentLock())
    ) as reader:
        sensors = AuxSensors("t", [SensorBinding(**POA)], {"station": reader})
        sweep = sensors.complete(1, sensors.before(1), sweep_of())
        released.set()
    assert sweep.poa_before is None
    assert "took over 0.05 s" in sensors.error_message()


def test_an_mt5_style_tracer_borrows_from_a_cr1000_until_its_program_stops(sqlite, tmp_path):
    binding = {"quantity": "poa_global", "logger": "station", "field": "POA", "max_age": "60s"}
    tables = tables_of("rack", "station", rack={"borrow": [binding]})
    with rig(sqlite, tmp_path, tables) as bench:
        tracer, clock = bench.simulators["rack"], bench.site.clock
        tracer._ledger = lambda _: setattr(clock, "now", clock.now + 1)  # a sweep takes a second
        bench.run(640, at=[(350, bench.simulators["station"].halt)])
    first, second, last = rows(sqlite, "curves")
    before, after = (bench.beds["rack"].sweep(1, NOON + n).poa_before for n in (0, 1))
    assert (first.poa_global, first.poa_change) == pytest.approx((before, after - before), abs=1e-3)
    assert second.poa_global and last.poa_global is None and last.p_mp
    assert [row.poa_global is None for row in rows(sqlite, "mpp_power")] == [False, True]
    assert "older than max_age" in bench.task("rack", "sweep").error


def test_a_modbus_logger_that_fails_costs_no_curve(sqlite, tmp_path):
    tables = tables_of("boards", "sensors", sensors={"every": "300s"})
    with rig(sqlite, tmp_path, tables) as bench:
        bench.simulators["sensors"].inject(ModbusFault.FAILURE, device_id=1)
        bench.run(1)
    curve = rows(sqlite, "curves", module="B")[0]
    assert curve.poa_global is None and curve.temp_module and curve.p_mp
    assert "sensors has no value for plane" in bench.task("boards", "sweep").error
    assert "device 1" in bench.task("sensors", "collect").error
    assert rows(sqlite, "weather")[0].temp_air
