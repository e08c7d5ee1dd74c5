import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import streams
from drivers.contracts import Field, InstrumentError
from drivers.modbus import Modbus, Register, cr1000_registers
from drivers.modbus.registers import FORMATS, plan_blocks
from simulators.modbus import ModbusFault
from tests.drivers.modbus.rig import SENSED, SENSORS, WEATHER, polling
from tests.drivers.wire import NOWHERE

ROOT = Path(__file__).parents[3]
both_framings = pytest.mark.parametrize("framing", ["tcp", "rtu"])


def test_the_cr1000_map_is_the_programs_array():
    program = (ROOT / "deploy/weather.CR1").read_text()
    served = re.findall(r"^ +Registers\((\d+)\) = \(?([\w.]+)", program, re.MULTILINE)
    names = {"1000.5": "Check", "Registers": "Counter", "RainNow": "RainCounter"}
    registers = cr1000_registers()
    assert [(r.address, r.name) for r in registers] == [
        (2 * (int(element) - 1), names.get(name, name)) for element, name in served
    ]
    units = dict(re.findall(r"^Units (\w+) = (\S+)", program, re.MULTILINE))
    assert all(r.unit == units[r.name.removesuffix("Counter")] for r in registers[2:])


@both_framings
def test_the_cr1000_is_read_in_one_request_and_its_checks_are_no_fields(framing):
    with polling(framing) as rig:
        reading = rig.poll()
    assert (reading.values, reading.problems, len(rig.wire.sent)) == (WEATHER, (), 1)
    assert rig.modbus.table.fields[0] == Field("GHI", "W/m^2", "Smp")
    assert len(rig.modbus.table.fields) == len(WEATHER)


def test_a_stalled_counter_is_named_until_it_moves():
    with polling() as rig:
        rig.poll()
        rig.simulator.inject(ModbusFault.STALLED)
        assert rig.poll(after=1).values == WEATHER  # too soon to tell
        rig.modbus.close()
        for seconds in (6, 11):
            with pytest.raises(
                InstrumentError, match=f"stalled counter: Counter .* for {seconds} s"
            ):
                rig.poll()
        rig.simulator.heal()
        assert rig.poll().values == WEATHER


def test_a_clock_that_steps_back_does_not_hide_a_stall():
    with polling() as rig:
        rig.simulator.inject(ModbusFault.STALLED)
        rig.poll()
        rig.poll(after=-3600)
        with pytest.raises(InstrumentError, match="stalled"):
            rig.poll()


def test_a_program_that_changes_its_word_order_is_caught_at_once():
    with polling() as rig:
        rig.poll()
        rig.simulator.inject(ModbusFault.SWAPPED)
        with pytest.raises(InstrumentError, match=r'wrong word order.*"little"'):
            rig.poll()


def test_a_working_device_that_only_has_checks_does_not_make_a_reading():
    with polling(registers=[*cr1000_registers()[:2], SENSORS[2]]) as rig:
        rig.simulator.inject(ModbusFault.SILENT, device_id=7)
        with pytest.raises(InstrumentError, match="device 7"):
            rig.poll()


@both_framings
@pytest.mark.parametrize(
    "fault", [f for f in ModbusFault if f not in (ModbusFault.STALLED, ModbusFault.SWAPPED)]
)
def test_a_failing_device_spares_the_others_and_recovers(framing, fault):
    for seed in range(10):
        with polling(framing, SENSORS, seed=seed) as rig:
            rig.simulator.inject(fault, device_id=2, times=1)
            reading = rig.poll()
            assert reading.values == pytest.approx((math.nan, math.nan, 44.0), nan_ok=True)
            assert [problem.split(":")[1] for problem in reading.problems] == ["9, device 2"]
            assert rig.poll().values == pytest.approx(SENSED)


def test_a_late_rtu_reply_is_not_taken_for_another_block():
    """Each reply comes one request late, unless the driver waits for it."""
    with polling("rtu", SENSORS[:2]) as rig:
        wire, answer, read = rig.wire, rig.wire.peer, rig.wire.read
        owed = []

        def slow(frame):
            if len(wire.sent) == 1:
                return answer(frame)
            owed.append(answer(frame))
            return b""

        def read_one_reply(timeout):
            if owed and len(wire.sent) > 2:
                wire.incoming = owed.pop(0)
            return read(timeout)

        wire.peer, wire.read = slow, read_one_reply
        with pytest.raises(InstrumentError, match="no reply"):
            rig.poll()
        assert rig.poll().values == pytest.approx(SENSED[:2])
        before = wire.now
        rig.poll()
        assert wire.now - before < 0.1, "it still waits for a late reply"


def test_an_rtu_frame_that_came_before_the_request_is_not_its_reply():
    with polling("rtu") as rig:
        rig.poll()
        rig.wire.incoming = rig.wire.peer(rig.wire.sent[0])
        rig.bed.weather[0] = 100.0
        assert rig.poll().values[0] == 100


def test_a_link_that_will_not_reopen_keeps_what_was_read(monkeypatch):
    def refuse(*_):
        raise ConnectionRefusedError("refused")

    with polling("tcp", SENSORS) as rig, monkeypatch.context() as patch:
        rig.modbus.connect()
        patch.setattr(streams, "open_stream", refuse)
        rig.simulator.inject(ModbusFault.HANG_UP, device_id=7)
        reading = rig.poll()
    assert reading.values == pytest.approx((*SENSED[:2], math.nan), nan_ok=True)
    assert "cannot connect: refused" in reading.problems[0]


def test_a_missing_value_is_nan_and_no_problem():
    with polling("rtu", SENSORS) as rig:
        rig.bed.has_thermocouple = False
        reading = rig.poll()
    assert math.isnan(reading.values[2]) and reading.problems == ()


@both_framings
def test_an_address_beyond_the_array(framing):
    with (
        polling(framing, [Register("X", 24)], served=cr1000_registers()) as rig,
        pytest.raises(InstrumentError, match="addresses 24 to 25 was refused with exception 2"),
    ):
        rig.poll()


layouts = st.tuples(st.integers(0, 300), st.sampled_from([3, 4]), st.sampled_from(list(FORMATS)))


@given(st.lists(layouts, max_size=30), st.integers(0, 150))
def test_blocks_cover_the_map_with_no_gap_and_split_no_value(scattered, run):
    scattered += [(2 * n, 3, "float32") for n in range(run)]
    registers = [Register(f"R{n}", *position) for n, position in enumerate(scattered)]
    blocks = plan_blocks(registers)
    assert sorted(r.name for b in blocks for r in b.registers) == sorted(r.name for r in registers)
    for block in blocks:
        covered = {r.address + n for r in block.registers for n in range(r.words)}
        assert covered == set(range(block.address, block.address + block.words))
        assert block.words <= 125 and {r.function for r in block.registers} == {block.function}


@pytest.mark.parametrize(
    "options",
    [
        {"address": 65535},
        {"address": -1},
        {"function": 6},
        {"type": "float"},
        {"word_order": "CDAB"},
        {"scale": 0},
        {"offset": math.nan},
        {"device_id": 256},
        {"missing": -1, "type": "uint16"},
        {"missing": 0.5, "type": "int16"},
        {"expect": math.nan},
        {"changes_within": 0},
        {"changes_within": 3, "expect": 1},
    ],
)
def test_a_bad_register_is_named(options):
    with pytest.raises(ValueError, match=f"register 'X': {next(iter(options))} must be"):
        Register(**{"name": "X", "address": 0} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"registers": []}, "needs a register"),
        ({"registers": [Register("X", 0), Register("X", 2)]}, "two registers are named 'X'"),
        ({"registers": [Register("X", 0, device_id=0)], "framing": "rtu"}, "from 1 to 247"),
        ({"link": "COM3", "framing": "tcp"}, "framing must be 'rtu'"),
        ({"link": "tcp://host"}, "not a link to a Modbus device"),
        ({"parity": "even"}, "parity"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        Modbus(**{"link": NOWHERE, "registers": SENSORS} | options)


def test_reading_settings_does_not_import_pymodbus():
    code = "import sys, drivers.modbus; sys.exit('pymodbus' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, timeout=120)
