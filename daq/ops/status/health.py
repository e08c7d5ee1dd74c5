"""Gives the console's pages the status under the names that they import."""

from daq.ops.status import problems
from daq.ops.status import read_status as status_of

__all__ = ["problems", "status_of"]
