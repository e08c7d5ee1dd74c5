"""Simulates OPET boards on one RS-485 bus, with faults that can be switched on."""

from simulators.opet.board import Conditions
from simulators.opet.simulator import OpetFault, OpetSimulator

__all__ = ["Conditions", "OpetFault", "OpetSimulator"]
