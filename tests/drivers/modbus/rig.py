"""Provides a bed whose readings show their time, a map of three sensors, and a driver in memory."""

from contextlib import contextmanager

import numpy as np

from drivers.contracts import Field, Sweep, Table
from drivers.modbus import Modbus, Register, cr1000_registers, driver
from simulators.modbus import ModbusSimulator
from tests.drivers.wire import NOWHERE, Wire

NAMES = "GHI_Avg DNI_Avg DHI_Avg AirT RH AirP WindSpd WindDir Rain_Tot BattV_Min"
WEATHER = (812.5, 900.25, 101.0, -3.5, 55.0, 1013.25, 2.5, 270.0, 0.0, 13.25)
# Device 2's two blocks are alike in all that an RTU reply shows.
SENSORS = (
    Register("POA", 2, 4, "int32", "little", scale=0.01, unit="W/m^2", device_id=2),
    Register("Air", 10, 4, "int32", scale=0.1, offset=-273.0, unit="degC", device_id=2),
    Register("Back", 0, 3, "int16", scale=0.1, unit="degC", device_id=7, missing=-32768),
)
SOURCES = {"POA": "poa_global", "Air": "temp_air", "Back": ("temp_module", 4)}
SENSED = (1001.25, -3.5, 44.0)


class TinyBed:
    channels = (3, 4)
    weather_table = Table("Sec5", 5.0, tuple(map(Field, NAMES.split())))

    def __init__(self):
        self.now = 1_800_000_000.0
        self.weather = list(WEATHER)
        self.has_thermocouple = True

    def clock(self):
        return self.now

    def weather_records(self, start, end):
        stamps = 5.0 * np.arange(start // 5 + 1, end // 5 + 1)
        return stamps, np.tile(self.weather, (len(stamps), 1))

    def sweep(self, channel, time):
        celsius = 40.0 + channel if self.has_thermocouple else None
        return Sweep(np.zeros(3), np.zeros(3), poa_before=1001.25, temp_module=celsius)

    def silent(self, instrument, time):
        return False


@contextmanager
def wired(peer, registers, framing, chunk=4096, **options):
    with Wire(peer, chunk).under(driver) as wire:
        yield Modbus(NOWHERE, registers, framing=framing, **options), wire


class Rig:
    def __init__(self, bed, simulator, modbus, wire):
        self.bed, self.simulator, self.modbus, self.wire = bed, simulator, modbus, wire

    def poll(self, after=5):
        self.bed.now += after
        return self.modbus.read()


@contextmanager
def polling(framing="tcp", registers=None, served=None, seed=0):
    bed, registers = TinyBed(), registers or cr1000_registers()
    simulator = ModbusSimulator(bed, bed.clock, served or registers, SOURCES, seed=seed)

    def peer(frame):
        return simulator.answer(frame, is_rtu=framing == "rtu")

    with wired(peer, registers, framing, clock=bed.clock) as (modbus, wire):
        if framing == "tcp":  # a closed connection takes its bytes with it
            wire.close = lambda: (wire.discard(), Wire.close(wire))
        yield Rig(bed, simulator, modbus, wire)
