"""Compares curves with the nameplates. The work is done below, where the probes reach it too."""

from daq.acquire.check.nameplates import compare_with_nameplates

__all__ = ["compare_with_nameplates"]
