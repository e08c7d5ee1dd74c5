"""Describes the kind "mt5-files": a real MT5, which runs its own schedule and delivers files.

See docs/mt5-files.md.
"""

from daq.acquire.instruments.mt5_files.fetching import plan_fetching, start_fetching
from daq.acquire.instruments.mt5_files.originals import rename_originals
from daq.acquire.instruments.mt5_files.probe import probe_newest_files
from daq.acquire.instruments.mt5_files.settings import Mt5FilesSettings
from daq.acquire.kind import InstrumentKind

KIND = InstrumentKind(
    Mt5FilesSettings,
    None,
    plan_fetching,
    start_fetching,
    probe_newest_files,
    rename_files=rename_originals,
)
