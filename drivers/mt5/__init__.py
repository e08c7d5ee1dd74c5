"""Drives an MT5-style multi-tracer, by the protocol in docs/mt5-protocol.md."""

from drivers.mt5.driver import Mt5
from drivers.mt5.resource import check_resource

__all__ = ["Mt5", "check_resource"]
