"""Describes the kind "toa5": a logger whose records LoggerNet writes to TOA5 files."""

from daq.acquire.instruments.toa5.follower import start_follower
from daq.acquire.instruments.toa5.probe import probe_newest_file
from daq.acquire.instruments.toa5.settings import Toa5Settings
from daq.acquire.kind import InstrumentKind
from daq.acquire.timing import plan_logger

KIND = InstrumentKind(Toa5Settings, None, plan_logger, start_follower, probe_newest_file)
