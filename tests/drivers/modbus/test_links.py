"""Tests the driver over sockets and pseudo-terminals, to our simulator and to pymodbus's server."""

import asyncio
import socket
import threading
from contextlib import closing, contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.contracts import InstrumentError
from drivers.modbus import Modbus, Register, cr1000_registers
from simulators.modbus import ModbusFault, ModbusSimulator
from tests.drivers.modbus.rig import SENSED, SENSORS, SOURCES, WEATHER, TinyBed
from tests.drivers.wire import both_links, linux_only, served


@contextmanager
def pymodbus_server(devices, framer):
    async def start():
        server = ModbusTcpServer(devices, framer=framer, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    with closing(asyncio.new_event_loop()) as loop:
        server = loop.run_until_complete(start())
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        try:
            yield f"127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
            loop.call_soon_threadsafe(loop.stop)
            thread.join(30)


@pytest.mark.parametrize(
    ("framing", "framer"), [("tcp", FramerType.SOCKET), ("rtu", FramerType.RTU)]
)
def test_pymodbuss_own_server(framing, framer):
    devices = [
        SimDevice(1, [SimData(0, values=[1000.5, 7.0, *WEATHER], datatype=DataType.FLOAT32)]),
        SimDevice(2, [SimData(5, values=-1234, datatype=DataType.INT32)]),
        SimDevice(3, [SimData(0, values=1, datatype=DataType.INT16)]),
    ]
    registers = [
        *cr1000_registers(),
        Register("Sensor", 5, 4, "int32", scale=0.01, device_id=2),
        Register("Absent", 50, device_id=3),
    ]
    with (
        pymodbus_server(devices, framer) as link,
        closing(Modbus(link, registers, framing=framing, timeout=30)) as modbus,
    ):
        assert modbus.connect() == f"Modbus {framing.upper()}, devices 1, 2, 3"
        reading = modbus.read()
    assert reading.values[:-1] == pytest.approx((*WEATHER, -12.34))
    assert len(reading.problems) == 1 and "exception 2" in reading.problems[0]


@both_links
def test_three_devices_on_one_link(kind):
    bed, registers = TinyBed(), (*cr1000_registers(), *SENSORS)
    simulator = ModbusSimulator(bed, bed.clock, registers, SOURCES)
    with (
        served(simulator.converse, kind) as link,
        closing(Modbus(link, registers, clock=bed.clock, timeout=30)) as modbus,
    ):
        for _ in range(3):
            bed.now += 5
            assert modbus.read().values == pytest.approx((*WEATHER, *SENSED))


@both_links
def test_a_wrong_device_id_times_out(kind):
    bed = TinyBed()
    with served(ModbusSimulator(bed, bed.clock).converse, kind) as link:
        modbus = Modbus(link, cr1000_registers(device_id=9), timeout=0.2)
        with pytest.raises(InstrumentError, match=r"device 9: no reply.*device_id"):
            modbus.read()


@linux_only
def test_the_line_settings_reach_the_port():
    import termios

    bed, seen = TinyBed(), []
    simulator = ModbusSimulator(bed, bed.clock)

    def converse(link):
        request = link.read()
        seen.append(termios.tcgetattr(link.descriptor))
        link.write(simulator.answer(request, is_rtu=True))

    options = {"baud_rate": 9600, "parity": "O", "stop_bits": 2, "timeout": 30}
    with (
        served(converse, "pty") as link,
        closing(Modbus(link, cr1000_registers(), **options)) as modbus,
    ):
        assert modbus.read().values == WEATHER
    flags, speed = seen[0][2], seen[0][4]
    assert flags & termios.PARODD and flags & termios.CSTOPB and speed == termios.B9600


def test_a_link_that_died_idle_costs_no_reading():
    bed = TinyBed()
    simulator = ModbusSimulator(bed, bed.clock)
    with (
        served(simulator.converse) as link,
        closing(Modbus(link, cr1000_registers(), clock=bed.clock, timeout=30)) as modbus,
    ):
        modbus.read()
        simulator.inject(ModbusFault.HANG_UP, times=1)
        assert modbus.read().values == WEATHER
        simulator.inject(ModbusFault.HANG_UP)
        with pytest.raises(InstrumentError, match="the link failed"):
            modbus.read()


def test_a_refused_connection():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InstrumentError, match=r"cannot connect.*serves Modbus"):
            Modbus(f"127.0.0.1:{unheard.getsockname()[1]}", SENSORS).read()
