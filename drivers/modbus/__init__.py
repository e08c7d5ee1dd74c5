"""Takes live readings by Modbus TCP or RTU, through a register map. See docs/modbus.md."""

from drivers.modbus.driver import Modbus, parse_link
from drivers.modbus.registers import Register, cr1000_registers

__all__ = ["Modbus", "Register", "cr1000_registers", "parse_link"]
