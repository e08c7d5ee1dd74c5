"""Reads the simulated devices with a client that we did not write."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from drivers.modbus import Register
from simulators.bed import COCOA, COCOA_MODULES, Bed, Mount
from simulators.modbus import ModbusSimulator
from tests.drivers.modbus.rig import TinyBed
from tests.drivers.wire import both_links, served


@both_links
def test_pymodbuss_own_client_reads_the_bed(kind):
    now, bed = 1_781_802_000.0, Bed(COCOA, [Mount(1, COCOA_MODULES[0])])
    row = bed.weather_records(now - 5, now)[1][0]
    weather = dict(zip((field.name for field in bed.weather_table.fields), row, strict=True))
    with served(ModbusSimulator(bed, lambda: now).converse, kind) as link:
        client = (
            ModbusTcpClient("127.0.0.1", port=int(link.split(":")[1]), timeout=30)
            if kind == "tcp"
            else ModbusSerialClient(link, timeout=30)
        )
        with closing(client):
            assert client.connect()
            words = client.read_holding_registers(0, count=24).registers
            assert client.read_input_registers(0, count=24).registers == words
            assert client.read_holding_registers(22, count=4).exception_code == 2
            assert client.write_register(0, 1).exception_code == 1
    assert words[:2] == [0x447A, 0x2000]
    values = client.convert_from_registers(words, client.DATATYPE.FLOAT32)
    expected = [value for name, value in weather.items() if not name.endswith("_Std")]
    expected[8] = 0  # no rain has been counted yet
    assert values[2:] == pytest.approx(expected)


def ask(simulator, address, count):
    request = bytes.fromhex(f"0001 0000 0006 01 03 {address:04x} {count:04x}")
    return simulator.answer(request, is_rtu=False)[9:].hex()


def test_rain_adds_up_between_polls():
    bed = TinyBed()
    bed.weather[8] = 0.25
    simulator = ModbusSimulator(bed, bed.clock)
    for expected in ("3f800000", "40000000"):  # 1 and 2 mm
        bed.now += 20
        assert ask(simulator, 20, 2) == ask(simulator, 20, 2) == expected


def test_an_integer_saturates():
    bed = TinyBed()
    registers = [Register("GHI", 0, type="int16", scale=0.01), Register("AirT", 1, type="uint16")]
    assert ask(ModbusSimulator(bed, bed.clock, registers), 0, 2) == "7fff0000"


def test_an_unknown_source_is_named():
    bed = TinyBed()
    with pytest.raises(ValueError, match="cannot simulate 'poa': use one of ghi"):
        ModbusSimulator(bed, bed.clock, sources={"GHI": "poa"})


@given(st.sampled_from([b"\3", b"\4", b"\3\0\0\0", b"\x83", b"\0"]), st.binary(max_size=6))
def test_any_request_gets_a_well_formed_reply(head, rest):
    bed, message = TinyBed(), b"\1" + head + rest
    frame = b"\0\7\0\0" + len(message).to_bytes(2) + message
    reply = ModbusSimulator(bed, bed.clock).answer(frame, is_rtu=False)
    assert reply[:7] == b"\0\7\0\0" + (len(reply) - 6).to_bytes(2) + b"\1"
    assert reply[7] in (head[0], head[0] | 0x80)
