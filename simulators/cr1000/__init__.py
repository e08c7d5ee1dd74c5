"""Simulates a CR1000 that speaks PakBus, with faults to inject."""

from drivers.cr1000.datatypes import DataType
from simulators.cr1000.conversation import Faults
from simulators.cr1000.memory import SimulatedTable, StoredRecords
from simulators.cr1000.simulator import Cr1000Simulator

__all__ = ["Cr1000Simulator", "DataType", "Faults", "SimulatedTable", "StoredRecords"]
